import type { RoleMapping } from './schema.js';

/** A place in OpenChoreo's tree. An empty string counts as absent. */
export interface Hierarchy {
  namespace?: string | undefined;
  project?: string | undefined;
  component?: string | undefined;
  resource?: string | undefined;
}

export interface NestingFault {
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
