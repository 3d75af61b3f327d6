/** Worst first. */
export const SEVERITIES = ['critical', 'high', 'medium', 'low'] as const;
export type Severity = (typeof SEVERITIES)[number];

/** Lower is worse. No severity at all comes last. */
export function rankOf(severity: Severity | undefined): number {
  return severity ? SEVERITIES.indexOf(severity) : SEVERITIES.length;
}

export function isAtLeast(severity: Severity, threshold: Severity): boolean {
  return rankOf(severity) <= rankOf(threshold);
}

export function oneStepLower(severity: Severity): Severity {
  return SEVERITIES[rankOf(severity) + 1] ?? severity;
}
