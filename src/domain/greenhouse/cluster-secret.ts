import { accountName } from './team-rbac.js';

/** The Secret of a Cluster's name says how it is reached. The types and keys are Greenhouse's. */
export const KUBECONFIG_SECRET = 'greenhouse.sap/kubeconfig';
export const OIDC_SECRET = 'greenhouse.sap/oidc';
export const SERVER_ANNOTATION = 'oidc.greenhouse.sap/api-server-url';
export const TOKEN_AUDIENCE = 'greenhouse';

/** Set when `rolegate onboard` changes a Secret. The Cluster's status repeats it, which shows that it is about that change. */
export const REVISION_ANNOTATION = 'rolegate.dev/credentials-revision';

export function describeRevision(revision: string): string {
  return `Credentials revision ${revision} is in use`;
}

/** A support group may request the tokens of such an account, and would control the member with them. */
export function mayBeTeamAccount(name: string): boolean {
  return name.endsWith(accountName(''));
}

export const TEAM_ACCOUNT_REFUSAL = `a name that ends in "${accountName('')}" could be a Team's ServiceAccount, whose tokens that Team may request; choose another name`;
