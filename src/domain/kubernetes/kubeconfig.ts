import * as z from 'zod';

export const EXEC_API_VERSIONS = ['client.authentication.k8s.io/v1', 'client.authentication.k8s.io/v1beta1'];
/** The extension of a cluster that a credential plugin gets as `spec.cluster.config`. */
export const EXEC_EXTENSION = 'client.authentication.k8s.io/exec';

const text = z.string().optional();
const flag = z.boolean().optional();

export const clusterSchema = z.object({
  server: text,
  'tls-server-name': text,
  'insecure-skip-tls-verify': flag,
  'certificate-authority': text,
  'certificate-authority-data': text,
  'proxy-url': text,
  'disable-compression': flag,
  extensions: z.array(z.object({ name: text, extension: z.unknown().optional() })).optional(),
});

export const execSchema = z.object({
  command: text,
  args: z.array(z.string()).optional(),
  env: z.array(z.object({ name: text, value: text })).optional(),
  apiVersion: text,
  installHint: text,
  provideClusterInfo: flag,
  interactiveMode: text,
});

export type ClusterEntry = z.infer<typeof clusterSchema>;
export type ExecEntry = z.infer<typeof execSchema>;
/** Where a member is, in a kubeconfig's words. It names no file. */
export type MemberAddress = Omit<ClusterEntry, 'certificate-authority'>;

/** Credentials that need no file and no program. Certificates and keys are in base64. */
export interface InlineUser {
  token?: string | undefined;
  username?: string | undefined;
  password?: string | undefined;
  'client-certificate-data'?: string | undefined;
  'client-key-data'?: string | undefined;
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '::1' || host === '[::1]' || /^127(\.\d{1,3}){3}$/.test(host);
}
