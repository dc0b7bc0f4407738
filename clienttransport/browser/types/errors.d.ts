/** A refusal by the server, or a failure in the client. It holds no secret. */
export declare class OTJWTError extends Error {
    /** The stable name of the cause, such as "login_required" or "invalid_credentials". */
    code: string;
    /** The cause in words. For "password_refused" it is the server's reason, meant for the user. */
    detail: string;
    /** The HTTP status, or 0 if no server answered. */
    status: number;
    /** The seconds that the server asked to wait, or 0. */
    retryAfter: number;
    /**
     * @param {string} code
     * @param {string} detail
     * @param {{status?: number, retryAfter?: number, cause?: unknown}} [more]
     */
    constructor(code: string, detail: string, more?: {
        status?: number;
        retryAfter?: number;
        cause?: unknown;
    });
}
