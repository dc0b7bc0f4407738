/** A refusal by the server, or a failure in the client. It holds no secret. */
export class OTJWTError extends Error {
  /**
   * @param {string} code
   * @param {string} detail
   * @param {{status?: number, retryAfter?: number, cause?: unknown}} [more]
   */
  constructor(code, detail, more = {}) {
    super(`otjwt: ${code}: ${detail}`, "cause" in more ? { cause: more.cause } : {});
    this.name = "OTJWTError";
    /** The stable name of the cause, such as "login_required" or "invalid_credentials". */
    this.code = code;
    /** The cause in words. For "password_refused" it is the server's reason, meant for the user. */
    this.detail = detail;
    /** The HTTP status, or 0 if no server answered. */
    this.status = more.status ?? 0;
    /** The seconds that the server asked to wait, or 0. */
    this.retryAfter = more.retryAfter ?? 0;
  }
}
