const MIB = 1024 * 1024;

export const LIMITS = {
  /** An admission review has two objects of up to 3 MiB, the most that the API server stores, and an envelope. */
  admissionBytes: 7 * MIB,
  conversionBytes: 64 * MIB,
  authorizationBytes: MIB,
  decisionsPerBatch: 1000,
  /** Of one YAML document, or of one item of a List. The API server stores no object of more than 3 MiB. */
  documentCharacters: 8 * MIB,
  /** These three are for all the files of one state together. */
  fileBytes: 256 * MIB,
  /** Limits the lines, and separately the commas and opening brackets, since memory grows with the number of values. */
  fileLines: 10_000_000,
  objectsInFiles: 250_000,
  /** Changes to objects, to access and to what may be asked for, on all clusters together. */
  planEntries: 2_000_000,
  nesting: 100,
  /** Values that the YAML aliases of one file may expand to. */
  aliasExpansion: 1_000_000,
  expressionLength: 4096,
  /** In the units of `estimateCost`: about one for each simple step of evaluation. */
  expressionCost: 100_000,
  /** The cost bound of an expression only holds if its inputs are bounded. Two object names fit. */
  attributeLength: 512,
  selectorLength: 4096,
  openRequestsPerUser: 10,
  clustersPerRequest: 200,
  namespacesPerRequest: 100,
  /** How many bindings that outlast a request its status lists for one Cluster. */
  outlastingPerCluster: 20,
  /** Of a request's reason and a decision's comment. */
  reasonLength: 1000,
  /** How many objects `--members` reads from one member cluster. */
  objectsPerMember: 200_000,
  /** Of one record in an audit log. A longer one is skipped, and counted. */
  auditRecordCharacters: 8 * MIB,
  /** How many of one user's requests of each kind `activity` takes from one cluster's log. */
  requestsPerActivity: 100_000,
  /** How many faults one admission response lists. */
  causes: 100,
  warningLength: 120,
  /** The API server cuts warnings off at 4,096 characters in all. */
  warnings: 30,
} as const;

export function describeSize(bytes: number): string {
  return `${bytes / MIB} MiB`;
}

export function describeCount(count: number): string {
  // toLocaleString would load the locale's data, which takes longer than checking a file.
  return String(count).replace(/\B(?=(\d{3})+$)/g, ',');
}
