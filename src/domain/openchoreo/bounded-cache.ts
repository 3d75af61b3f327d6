/** Remembers what texts compile to. The oldest go once the texts together pass `capacity` characters. */
export function boundedCache<T>(capacity: number, compile: (text: string) => T): (text: string) => T {
  const entries = new Map<string, T>();
  let size = 0;
  return (text) => {
    const known = entries.get(text);
    if (known !== undefined) return known;
    const compiled = compile(text);
    entries.set(text, compiled);
    size += text.length;
    for (const oldest of entries.keys()) {
      if (size <= capacity) break;
      entries.delete(oldest);
      size -= oldest.length;
    }
    return compiled;
  };
}
