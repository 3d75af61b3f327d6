/** How an operator gives Rolegate a proxy for its members, as the end of a sentence. */
export const PROXY_SETTINGS = 'set HTTPS_PROXY and NO_PROXY in the chart value controllersDeployment.extraEnv';
