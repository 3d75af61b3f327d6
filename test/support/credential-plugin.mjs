// A credential plugin for the tests. The cluster's config, or else the last argument, names a file that says what to do.
// It notes each run beside that file.
import { spawn } from 'node:child_process';
import { appendFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

const [folder, ...args] = process.argv.slice(2);
const { apiVersion, spec } = JSON.parse(process.env.KUBERNETES_EXEC_INFO);
const file = join(folder, spec.cluster?.config.clusterName ?? args.at(-1));
const { token, lifetime, fault } = JSON.parse(readFileSync(file, 'utf8'));
const helper = fault === 'hang' ? spawn('sleep', ['100']) : undefined;
appendFileSync(`${file}.runs`, `${JSON.stringify({ args, spec, region: process.env.REGION, helper: helper?.pid })}\n`);

console.error(`signing in with ${token}`);
if (fault === 'crash') process.exit(3);
if (fault === 'rubbish') console.log(`token=${token} {`);
if (fault === 'flood') console.log(token.repeat(10_000));
if (!fault) {
  const expirationTimestamp = lifetime && new Date(Date.now() + lifetime).toISOString();
  console.log(JSON.stringify({ apiVersion, kind: 'ExecCredential', status: { token, expirationTimestamp } }));
}
