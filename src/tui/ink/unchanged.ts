// Built in place of Ink's wrapping, which keeps every text too, and of its search for control codes.
// Every line has been through `paint`, which cut it to its width and left no code in it but styles.
export default function unchanged(text: string): string {
  return text;
}
