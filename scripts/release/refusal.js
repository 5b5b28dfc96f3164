/** Why the packages can't be built here, and what to do about it. */
export class Refusal extends Error {
  /** @param {string} message @param {string} remedy */
  constructor(message, remedy) {
    super(message);
    this.remedy = remedy;
  }
}
