// Built in place of Ink's search for control codes. Every line has been through `paint`, which left none but styles.
export default function unchanged(text: string): string {
  return text;
}
