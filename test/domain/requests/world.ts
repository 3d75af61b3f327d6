import { mutate, validate } from '../../../src/domain/admission/admit.js';
import { stateOf } from '../../../src/domain/check/apply.js';
import { grantOn } from '../../../src/domain/grants/grant.js';
import { ROLEGATE, typesOfGroup } from '../../../src/domain/kubernetes/resource-types.js';
import { bindingsFor } from '../../../src/domain/requests/bindings.js';
import { judgeRequest } from '../../../src/domain/requests/phase.js';
import { recordFor } from '../../../src/domain/requests/record.js';
import { formatTime } from '../../../src/domain/values/time.js';
import { changeOf } from '../../support/admission.js';
import { NOW } from '../../support/app.js';
import * as o from '../../support/objects.js';

export const REQUESTER = { name: 'requester', groups: ['idp-blue', 'idp-red'] };
export const approver = (name: string) => ({ name, groups: ['idp-red'] });

/** The inputs of the pure functions: one organization's objects, and a clock. The request is called `r`. */
export class World {
  now = NOW;
  objects = new Map();
  #serial = 0;

  constructor(policy = {}, request = {}) {
    for (const object of [o.team('blue'), o.team('red'), o.cluster('one'), o.teamRole('pod-read'), o.teamRole('more')])
      this.store(object);
    this.store(o.policy('p', policy));
    this.send(o.request('r', request), REQUESTER);
  }

  get state() {
    const state = stateOf([...this.objects.values()]);
    for (const type of typesOfGroup(ROLEGATE)) state.edit(type);
    return state;
  }

  get request() {
    return this.objects.get('AccessRequest/r');
  }

  get judgement() {
    return judgeRequest(this.request, this.state, this.now);
  }

  all(kind: string) {
    return [...this.objects.values()].filter((object) => object.kind === kind);
  }

  store(object) {
    const metadata = { ...object.metadata, uid: `uid-${++this.#serial}`, creationTimestamp: formatTime(this.now) };
    this.objects.set(`${object.kind}/${metadata.name}`, { ...object, metadata });
  }

  edit(key: string, change) {
    const object = this.objects.get(key);
    if (object) this.objects.set(key, { ...object, ...change(object) });
  }

  editSpec(key: string, spec) {
    this.edit(key, (object) => ({ spec: { ...object.spec, ...spec } }));
  }

  /** Stamps the object and stores it unchecked, as anyone can while the webhooks are deleted. */
  send(object, caller) {
    this.store(mutate(changeOf(object), { caller, now: this.now, state: this.state }).object);
  }

  decide(verdict: string, caller, spec = {}) {
    this.send(o.decision(`d-${this.#serial}`, spec.request ?? 'r', verdict, spec), caller);
  }

  /** What admission has against this change. */
  objections(object, caller, old?) {
    const context = { caller, now: this.now, state: this.state, enforcement: 'deny' };
    const stamped = object && mutate(changeOf(object, old), context).object;
    return validate(changeOf(stamped, old), context).gates.flatMap(({ objection }) => objection(context.state) ?? []);
  }

  /** Writes each status and the missing bindings. It removes none, so each stays to be judged for itself. */
  reconcile() {
    for (const request of this.all('AccessRequest')) {
      const judgement = judgeRequest(request, this.state, this.now);
      const bindings = this.all('TeamRoleBinding').filter(({ status }) => status);
      const status = recordFor(
        request,
        judgement,
        { bindings, stateOn: () => 'unknown', outlastingOn: () => undefined },
        this.now,
      );
      this.edit(`AccessRequest/${request.metadata.name}`, () => ({ status: JSON.parse(JSON.stringify(status)) }));
      for (const binding of bindingsFor(request, judgement))
        if (!this.objects.has(`TeamRoleBinding/${binding.metadata.name}`)) this.store(binding);
    }
  }

  /** Gives the bindings that grant something the status that they have once the member has their RBAC. */
  applyOnMembers() {
    const status = { statusConditions: { conditions: [{ type: 'Ready', status: 'True' }] } };
    for (const { metadata } of this.granting) this.edit(`TeamRoleBinding/${metadata.name}`, () => ({ status }));
  }

  get granting() {
    const { state } = this;
    return this.all('TeamRoleBinding').filter((binding) => grantOn(binding, undefined, state, this.now).role);
  }

  /** The specs of the bindings that grant something. */
  get access() {
    return this.granting.map(({ spec }) => spec);
  }
}
