/** Edits that turn one word into the other, where swapping two neighbours is one. */
function distance(from: string, to: string): number {
  const rows = [Array.from({ length: to.length + 1 }, (_, column) => column)];
  const at = (row: number, column: number): number => rows[row]?.[column] ?? Number.POSITIVE_INFINITY;
  for (let row = 1; row <= from.length; row++) {
    const current = [row];
    rows.push(current);
    for (let column = 1; column <= to.length; column++) {
      const swapped = from[row - 1] === to[column - 2] && from[row - 2] === to[column - 1];
      const replace = at(row - 1, column - 1) + Number(from[row - 1] !== to[column - 1]);
      current.push(
        Math.min(
          at(row - 1, column) + 1,
          at(row, column - 1) + 1,
          replace,
          swapped ? at(row - 2, column - 2) + 1 : replace,
        ),
      );
    }
  }
  return at(from.length, to.length);
}

/** The choice that a word is most likely a misspelling of. */
export function suggest(typed: string, choices: readonly string[]): string | undefined {
  // Full-width letters look like the real ones, and would otherwise be far from every choice.
  const word = typed.normalize('NFKC');
  const tolerance = word.length > 5 ? 2 : 1;
  return choices
    .filter((choice) => Math.abs(choice.length - word.length) <= tolerance)
    .map((choice) => ({ choice, edits: distance(word.toLowerCase(), choice.toLowerCase()) }))
    .filter(({ edits }) => edits <= tolerance)
    .sort((left, right) => left.edits - right.edits)[0]?.choice;
}
