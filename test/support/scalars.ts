/** YAML scalars and what kubectl makes of them. An end-to-end test holds this list against the real kubectl. */
export const SCALARS = [
  ...['yes', 'on', 'y', 'True'].map((text) => [text, true]),
  ...['no', 'OFF', 'n'].map((text) => [text, false]),
  ...['e1', '1.2.3', '12:30', '2030-01-31', '2030-01-31T18:00:00Z', 'yEs', '.', '0x'].map((text) => [text, text]),
  ['"yes"', 'yes'],
  ['!!str 1', '1'],
  ['010', 8],
  ['089', 89],
  ['0x1f', 31],
  ['-0b11', -3],
  ['1_000', 1000],
  ['1e3', 1000],
  ['1.10', 1.1],
  ['~', null],
  ['', null],
];
