import { RBAC_KINDS } from '../domain/check/rbac-manifests.js';
import { dig } from '../domain/values/json.js';
import { decodeLossily } from './encoding.js';
import type { Scan } from './manifests.js';
import { isKustomizationFile, type SourceFile } from './read.js';

// Files that make or change RBAC only when another tool runs. They are recognized so that a review can say what it lacks.

/** The names of templates and of Terraform's files. */
export const SOURCE_NAME = /\.(tf|tftpl|tpl|tmpl|gotmpl|j2|jinja2?|erb|jsonnet|libsonnet|cue)$/i;

const TERRAFORM_RESOURCE = /^[ \t]*resource[ \t]+"?kubernetes_(cluster_)?role(_binding)?(_v1)?\b/m;
const RBAC_KIND = /\bkind\W{1,9}(Cluster)?Role(Binding)?\b/;

/** The first line at which a template or a Terraform file declares RBAC, if it does. */
export function rbacLineIn({ bytes }: SourceFile): number | undefined {
  const text = decodeLossily(bytes);
  const found = TERRAFORM_RESOURCE.exec(text) ?? (RBAC_KINDS.apiVersionPattern.test(text) && RBAC_KIND.exec(text));
  return found ? text.slice(0, found.index).split('\n').length : undefined;
}

/** Whether a file is a JSON patch of RBAC's own fields, or a kustomization that names RBAC as what it changes. */
export function patchesRbac({ file, head }: Scan): boolean {
  if (Array.isArray(head))
    return head.some((step) => dig(step, 'op') && /^\/(rules|subjects|roleRef)\b/.test(String(dig(step, 'path'))));
  if (!isKustomizationFile(file.path)) return false;
  const changes = ['patches', 'patchesJson6902', 'patchesStrategicMerge', 'replacements'].map((key) => dig(head, key));
  return RBAC_KIND.test(JSON.stringify(changes));
}
