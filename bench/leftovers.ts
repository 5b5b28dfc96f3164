const pending = new Set<() => void>();

process.on('exit', () => {
  for (const clear of [...pending].reverse()) clear();
});

/** Runs `clear` once: when the returned function is called, or else when the benchmark is interrupted. */
export function clearLater(clear: () => void): () => void {
  pending.add(clear);
  return () => {
    if (pending.delete(clear)) clear();
  };
}
