import * as z from 'zod';
import { inspectorOf } from '../admission/content.js';
import { needsCreate, ownerGuard } from '../admission/create-guard.js';
import { keysAreSpeltRight, keysHaveEffect } from '../admission/our-keys.js';
import type { AdmittedKind, GuardRule, WarningRule } from '../admission/rule.js';
import { objectSchema } from '../kubernetes/object.js';
import { TYPES } from '../kubernetes/resource-types.js';
import { greenhouseStatusSchema } from '../kubernetes/status.js';
import { acceptanceGuard, acceptanceIsReadable } from '../risks/acceptance.js';
import { readerOf } from '../values/shape.js';
import { isBlank } from '../values/text.js';
import { SUPPORT_GROUP } from './labels.js';

const schema = objectSchema(
  `A group of people. With the label ${SUPPORT_GROUP}: "true" it can own objects.`,
  z
    .object({
      description: z.string().optional().describe('What the team does.'),
      mappedIdPGroup: z.string().optional().describe("The group that the identity provider gives the team's members."),
      joinUrl: z.string().optional().describe('Where people ask to join.'),
    })
    .describe('Who is in the team.'),
);

type Team = z.infer<typeof schema>;

const identityGuard: GuardRule<Team> = {
  id: 'guard-team-identity',
  onUpdate(team, old) {
    if ((team.spec?.mappedIdPGroup ?? '') !== (old.spec?.mappedIdPGroup ?? '')) {
      return needsCreate(TYPES.Team, old, 'changing spec.mappedIdPGroup');
    }
    if (team.metadata?.labels?.[SUPPORT_GROUP] === old.metadata?.labels?.[SUPPORT_GROUP]) return undefined;
    return needsCreate(TYPES.Team, old, `changing the label ${SUPPORT_GROUP}`);
  },
};

const hasNoGroup: WarningRule<Team> = {
  id: 'team-no-group',
  check({ spec }, _context, warn) {
    if (isBlank(spec?.mappedIdPGroup))
      warn('spec.mappedIdPGroup', 'this Team has no spec.mappedIdPGroup, so a binding to it grants nothing to anyone');
  },
};

export const teamKind: AdmittedKind<Team> = {
  type: TYPES.Team,
  schema,
  read: readerOf(schema),
  status: greenhouseStatusSchema(),
  content: [keysAreSpeltRight, acceptanceIsReadable],
  warnings: [hasNoGroup, keysHaveEffect({ grants: true })],
  guards: [identityGuard, ownerGuard(TYPES.Team), acceptanceGuard(TYPES.Team)],
};

export const inspectTeam = inspectorOf(teamKind);
