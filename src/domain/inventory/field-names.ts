/** What a source of credentials calls its fields, so that a message names the one that the reader must correct. */
export interface FieldNames {
  /** The source itself, as in "check the server in the kubeconfig". */
  source: string;
  ca: string;
  serverName: string;
  certificate: string;
  key: string;
  token: string;
  proxy: string;
}

export const KUBECONFIG_FIELDS: FieldNames = {
  source: 'the kubeconfig',
  ca: 'certificate-authority-data',
  serverName: 'tls-server-name',
  certificate: 'client-certificate-data',
  key: 'client-key-data',
  token: 'token',
  proxy: 'proxy-url',
};

export const PROFILE_FIELDS: FieldNames = { ...KUBECONFIG_FIELDS, source: 'the ClusterProfile' };

export const ARGO_CD_FIELDS: FieldNames = {
  source: 'the Argo CD Secret',
  ca: 'tlsClientConfig.caData',
  serverName: 'tlsClientConfig.serverName',
  certificate: 'tlsClientConfig.certData',
  key: 'tlsClientConfig.keyData',
  token: 'bearerToken',
  proxy: 'proxyUrl',
};
