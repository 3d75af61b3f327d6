import { statSync } from 'node:fs';
import { referencesOf } from '../../domain/adoption/names.js';
import { identityOf, typeOfObject } from '../../domain/check/apply.js';
import { memberOwner, sourceName } from '../../domain/greenhouse/cluster-role.js';
import { admittedKind } from '../../domain/kinds.js';
import type { KubeObject } from '../../domain/kubernetes/object.js';
import type { State } from '../../domain/kubernetes/state.js';
import { describeObject, ownerKey } from '../../domain/rbac/managed.js';
import type { MemberReading } from '../../domain/review/members.js';
import { InputError } from '../../domain/values/fault.js';
import { equivalent } from '../../domain/values/json.js';
import { readFiles } from '../../files/read.js';
import { collectManifests, storedObjects } from '../../files/state.js';
import { showProgress } from '../terminal.js';

interface Found {
  file: string;
  object: KubeObject;
  /** The hub or `--from` has an object of this name, so the import has taken it into account. */
  isKnown: boolean;
}

/** The manifests that the folder of `import --out` has already. The folder is applied as a whole, old and new. */
export class OutFolder {
  private constructor(
    private readonly path: string,
    private readonly found: Found[],
  ) {}

  static async read(path: string, state: State, organization: string): Promise<OutFolder> {
    if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return new OutFolder(path, []);
    const { read } = collectManifests(await readFiles({ paths: [path], progress: showProgress }), organization);
    const found = read.flatMap(({ file: { within: file = '' }, manifests }) =>
      [...storedObjects(manifests.filter(({ type }) => admittedKind(type))).keys()].map((object) => {
        const { namespace = '', name } = object.metadata;
        return { file, object, isKnown: state.of(typeOfObject(object))?.get(namespace, name) !== undefined };
      }),
    );
    return new OutFolder(path, found);
  }

  /** The files, without `.yaml`, that even `--force` leaves alone. An import leaves known objects out, and would lose them. */
  get keptFiles(): Set<string> {
    return new Set(this.found.flatMap(({ file, isKnown }) => (isKnown ? file.replace(/\.yaml$/, '') : [])));
  }

  /** The files that stay beside those of these names, and have objects that the import knows nothing of. */
  straysBeside(files: ReadonlyMap<string, string>): string[] {
    return [...new Set(this.#staying(files).map(({ file }) => file))];
  }

  /** Throws if the folder has a binding that is in force on a member, which a fresh import would drop or repeat. */
  demandNotApplied(members: Iterable<MemberReading>, organization: string): void {
    const owner = ownerKey(memberOwner(organization));
    const ours = [...members].flatMap(({ objects = [] }) =>
      objects.filter((one) => one.owner === owner && one.roleRef),
    );
    const applied = new Set(ours.map(({ metadata }) => sourceName(metadata.name, organization)));
    const inForce = this.found.find(
      ({ object, isKnown }) => !isKnown && object.kind === 'TeamRoleBinding' && applied.has(object.metadata.name),
    );
    if (inForce) this.#refuse(inForce, 'is in force on a member');
  }

  /** Throws if a manifest that stays would replace one of the `written` objects, or be changed in its effect by one. */
  demandNoClash(files: ReadonlyMap<string, string>, written: readonly KubeObject[]): void {
    const staying = this.#staying(files);
    if (staying.length === 0) return;
    const earlier = new Map(this.found.map(({ object }) => [identityOf(object), object]));
    const changed = written.filter((object) => !equivalent(object.spec, earlier.get(identityOf(object))?.spec));
    const names = new Set(changed.map(describeObject));
    for (const one of staying) {
      if (names.has(describeObject(one.object))) this.#refuse(one, 'differs from the one that the import would write');
      const reference = referencesOf(one.object)
        .map(({ kind, name }) => describeObject({ kind, metadata: { ...one.object.metadata, name } }))
        .find((name) => names.has(name));
      if (reference) this.#refuse(one, `names ${reference}, to which the import would give other content`);
    }
  }

  #staying(files: ReadonlyMap<string, string>): Found[] {
    return this.found.filter(({ file, isKnown }) => !isKnown && !files.has(file));
  }

  #refuse({ file, object }: Found, problem: string): never {
    throw new InputError(
      `nothing is written, since ${describeObject(object)} in ${file} ${problem}; add --from ${this.path} to build on that folder, or choose an empty one`,
    );
  }
}
