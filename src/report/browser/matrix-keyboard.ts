const MOVES: Record<string, [rows: number, columns: number]> = {
  ArrowUp: [-1, 0],
  ArrowDown: [1, 0],
  ArrowLeft: [0, -1],
  ArrowRight: [0, 1],
  Home: [0, -Infinity],
  End: [0, Infinity],
};

function neighbourOf(matrix: HTMLElement, from: HTMLElement, [down, right]: [number, number]): HTMLElement | undefined {
  const row = [...matrix.querySelectorAll<HTMLElement>(`[data-row="${Number(from.dataset.row) + down}"]`)];
  if (down === 0) return row[Math.max(0, Math.min(row.indexOf(from) + right, row.length - 1))];
  // A group's heading spans several columns, and has the number of the first.
  return row.findLast(({ dataset }) => Number(dataset.column) <= Number(from.dataset.column)) ?? row[0];
}

/** The heat map is one stop for the Tab key, where the focus was last. Arrow keys move over its cells and headings. */
export function addKeyboard(matrix: HTMLElement): void {
  matrix.addEventListener('keydown', (event) => {
    const { target, key } = event;
    // These belong to the browser, which goes back on Alt+Left.
    if (event.altKey || event.ctrlKey || event.metaKey || event.shiftKey || !(target instanceof HTMLElement)) return;
    const move = MOVES[key];
    if (!move && key !== 'Enter' && key !== ' ') return;
    event.preventDefault();
    if (move) neighbourOf(matrix, target, move)?.focus();
    else target.click();
  });
  matrix.addEventListener('focusin', ({ target }) => {
    if (!(target instanceof HTMLElement) || target.dataset.row === undefined) return;
    matrix.querySelector('[tabindex="0"]')?.setAttribute('tabindex', '-1');
    target.setAttribute('tabindex', '0');
    // The browser would leave a cell under the names of the rows, which do not scroll.
    const names = target.closest('tr')?.cells[0];
    if (!names || names.contains(target)) return;
    const covered = names.getBoundingClientRect().right - target.getBoundingClientRect().left;
    if (covered > 0) matrix.scrollLeft -= covered;
  });
}
