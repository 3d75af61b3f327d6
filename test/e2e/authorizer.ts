import { TYPES } from '../../src/domain/kubernetes/resource-types.js';

/** For each identity, what the member's own authorizer answers to a question of who-can. */
export function authorizerAnswers(member, identities, { access, clusterScoped, namespace }) {
  const { verb, url, group, resource: path, name } = access;
  const [resource, subresource] = path?.split('/') ?? [];
  const within = resource === 'namespaces' ? name : clusterScoped ? undefined : namespace;
  const attributes = url
    ? { nonResourceAttributes: { verb, path: url } }
    : { resourceAttributes: { verb, group, resource, subresource, name, namespace: within } };
  return Promise.all(
    identities.map(async (identity) => {
      const { status } = await member.client.create(TYPES.SubjectAccessReview, {
        spec: { ...identity, ...attributes },
      });
      return status.allowed;
    }),
  );
}
