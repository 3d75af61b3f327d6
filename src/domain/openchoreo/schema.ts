import * as z from 'zod';
import { type KubeObject, objectSchema } from '../kubernetes/object.js';
import { dig, isAbsent } from '../values/json.js';

const text = (description: string) => z.string().optional().describe(description);

const roleSpec = z
  .object({
    actions: z.array(z.string()).optional().describe('At least one of "*", "<resource>:*" and "<resource>:<verb>".'),
    description: text('What the role is for.'),
  })
  .describe('What the role allows.');

export const clusterRoleSchema = objectSchema('A set of OpenChoreo actions that any binding may refer to.', roleSpec);
export const roleSchema = objectSchema('A set of OpenChoreo actions for the bindings of one namespace.', roleSpec);

const conditionSchema = z.object({
  actions: z
    .array(z.string())
    .optional()
    .describe('The actions that the expression gates. They must share an attribute.'),
  expression: text('A boolean CEL expression over attributes such as resource.environment.'),
});

const projectScope = z.object({
  project: text('Only this project.'),
  component: text('Only this component of the project. Not together with resource.'),
  resource: text('Only this resource of the project. Not together with component.'),
});

function bindingSpec<Scope extends z.ZodObject>(kinds: string, scope: Scope) {
  const mapping = z.object({
    roleRef: z
      .object({ kind: text(`${kinds}.`), name: text('The name of the role.') })
      .optional()
      .describe('The role whose actions are allowed or denied.'),
    scope: scope.optional().describe('Narrows the mapping. A level that is left out means all of it.'),
    conditions: z.array(conditionSchema).optional().describe('Of those that cover an action, one must be true.'),
  });
  return z
    .object({
      entitlement: z
        .object({ claim: text('A JWT claim, such as groups or sub.'), value: text('The value that it must have.') })
        .optional()
        .describe('Whom the binding is about.'),
      roleMappings: z.array(mapping).optional().describe('At least one role, each with its own scope.'),
      effect: text('allow (the default) or deny. Any deny wins over every allow.'),
    })
    .describe('Who is allowed or denied what, and where.');
}

export const clusterBindingSchema = objectSchema(
  'Allows or denies OpenChoreo roles to the holders of a claim, anywhere in the hierarchy.',
  bindingSpec(
    'ClusterAuthzRole',
    projectScope.extend({ namespace: text('Only this namespace. A project needs one.') }),
  ),
);

export const authzBindingSchema = objectSchema(
  'Allows or denies OpenChoreo roles to the holders of a claim, within its own namespace.',
  bindingSpec('AuthzRole or ClusterAuthzRole', projectScope),
);

export type AuthzRole = z.infer<typeof roleSchema>;
export type AuthzBinding = z.infer<typeof clusterBindingSchema>;
export type RoleMapping = NonNullable<NonNullable<AuthzBinding['spec']>['roleMappings']>[number];
export type AuthzCondition = z.infer<typeof conditionSchema>;

/** A stored effect that is neither word is taken for a deny: of the two mistakes, that is the safe one. */
export function isDeny(stored: Pick<KubeObject, 'spec'>): boolean {
  const effect = dig(stored.spec, 'effect');
  return !isAbsent(effect) && effect !== '' && effect !== 'allow';
}

/** A place in OpenChoreo's tree. An empty string counts as absent. */
export interface Hierarchy {
  namespace?: string | undefined;
  project?: string | undefined;
  component?: string | undefined;
  resource?: string | undefined;
}

interface NestingFault {
  level: keyof Hierarchy;
  message: string;
}

export function nestingFaults({ namespace, project, component, resource }: Hierarchy): NestingFault[] {
  const faults: NestingFault[] = [];
  const needs = (level: keyof Hierarchy, parent: string): void => {
    faults.push({ level, message: `a ${level} needs its ${parent}; set the ${parent} too, or remove the ${level}` });
  };
  if (project && !namespace) needs('project', 'namespace');
  if (component && !project) needs('component', 'project');
  if (resource && !project) needs('resource', 'project');
  if (component && resource) faults.push({ level: 'resource', message: 'give a component or a resource, not both' });
  return faults;
}

/** `home` is the namespace of an AuthzRoleBinding, whose scopes start there. */
export function hierarchyOf({ scope }: RoleMapping, home: string | undefined): Hierarchy {
  return home === undefined ? (scope ?? {}) : { ...scope, namespace: home };
}

/** The levels from the top down to the first that breaks the nesting rules. */
export function validPart({ namespace, project, component, resource }: Hierarchy): Hierarchy {
  const leafIsValid = namespace && project && !(component && resource);
  return {
    namespace: namespace || undefined,
    project: (namespace && project) || undefined,
    component: (leafIsValid && component) || undefined,
    resource: (leafIsValid && resource) || undefined,
  };
}

export function scopeContains(outer: Hierarchy, inner: Hierarchy): boolean {
  return (
    (!outer.namespace || outer.namespace === inner.namespace) &&
    (!outer.project || outer.project === inner.project) &&
    (!outer.component || outer.component === inner.component) &&
    (!outer.resource || outer.resource === inner.resource)
  );
}

/** `*` or `ns/acme/project/shop/component/api`. A slash inside a name is escaped, so it cannot pose as a level. */
export function pathOf({ namespace, project, component, resource }: Hierarchy): string {
  const segments = Object.entries({ ns: namespace, project, component, resource }).flatMap(([level, name]) =>
    name ? [level, name.replace(/[%/]/g, encodeURIComponent)] : [],
  );
  return segments.join('/') || '*';
}

// The action names and their attributes are those of OpenChoreo (openchoreo/openchoreo, Apache-2.0).

export const ATTRIBUTES = ['environment', 'componentType', 'resourceType', 'workflow'] as const;
export type Attribute = (typeof ATTRIBUTES)[number];

const WRITE = ['create', 'update', 'delete'];
const ALL = [...WRITE, 'view'];

function actions(resources: string, verbs: string[]): string[] {
  return resources.split(/\s+/).flatMap((resource) => verbs.map((verb) => `${resource}:${verb}`));
}

export const ACTIONS: readonly string[] = [
  ...actions(
    `authzrole authzrolebinding clusterauthzrole clusterauthzrolebinding clustercomponenttype clusterdataplane
     clusterobservabilityplane clusterprojecttype clusterresourcetype clustertrait clusterworkflow
     clusterworkflowplane componenttype dataplane deploymentpipeline environment namespace
     observabilityalertsnotificationchannel observabilityplane project projectreleasebinding projecttype
     releasebinding resource resourcereleasebinding resourcetype secret secretreference trait workflow workflowplane
     workflowrun workload`,
    ALL,
  ),
  ...actions('component', [...ALL, 'exec']),
  ...actions('componentrelease projectrelease resourcerelease', ['create', 'delete', 'view']),
  ...actions('finopsreport incidents rcareport', ['update', 'view']),
  ...actions('alerts deliveryinsights events finops logs metrics platformlogs traces wirelogs', ['view']),
  'portal-assistant:invoke',
].sort();

const ACTIONS_WITH: Record<Attribute, ReadonlySet<string>> = {
  environment: new Set([
    'component:exec',
    ...actions('logs metrics traces wirelogs', ['view']),
    ...actions('projectreleasebinding releasebinding resourcereleasebinding', ALL),
  ]),
  componentType: new Set(actions('component', WRITE)),
  resourceType: new Set(actions('resource', WRITE)),
  workflow: new Set(actions('workflowrun', WRITE)),
};

/** `component:*` for `component:view`. */
export function wildcardOf(action: string): string {
  return `${action.slice(0, action.indexOf(':'))}:*`;
}

const EXPANSIONS = new Map<string, readonly string[]>([['*', ACTIONS]]);
for (const action of ACTIONS) {
  EXPANSIONS.set(action, [action]);
  EXPANSIONS.set(wildcardOf(action), [...(EXPANSIONS.get(wildcardOf(action)) ?? []), action]);
}

/** The known actions that a pattern stands for. */
export function expandAction(pattern: string): readonly string[] {
  return EXPANSIONS.get(pattern) ?? [];
}

export function isAction(text: string): boolean {
  return /^[^\s:*]+:[^\s:*]+$/.test(text);
}

export function isActionPattern(text: string): boolean {
  return text === '*' || isAction(text.replace(/:\*$/, ':any'));
}

export function covers(patterns: ReadonlySet<string>, action: string, wildcard = wildcardOf(action)): boolean {
  return patterns.has(action) || patterns.has(wildcard) || patterns.has('*');
}

/** What a condition on all of these actions may read. An unknown action has no attributes. */
export function sharedAttributes(patterns: readonly string[]): Attribute[] {
  return ATTRIBUTES.filter((attribute) =>
    patterns.every((pattern) => {
      const expanded = expandAction(pattern);
      return expanded.length > 0 && expanded.every((action) => ACTIONS_WITH[attribute].has(action));
    }),
  );
}
