export { OTJWTError } from "./errors.js";
export type Options = {
    /**
     * The server that has the endpoints. Default: the page's origin.
     */
    baseURL?: string;
    /**
     * Further origins that accept the same login and are signed for.
     */
    origins?: string[];
    /**
     * The server's. Default "/auth".
     */
    endpointPrefix?: string;
    /**
     * Binds sessions to an HttpOnly cookie. Default: true for an API on the page's site.
     */
    cookie?: boolean;
    /**
     * Default: "indexeddb" in a browser, "memory" in Node.
     */
    storage?: "indexeddb" | "memory";
    /**
     * Keeps several accounts of one server apart in one browser.
     */
    name?: string;
    /**
     * Is told of changes, whichever tab made them.
     */
    onEvent?: (event: ClientEvent) => void;
    /**
     * Sends the requests. It sees tokens, keys and passwords.
     */
    fetch?: typeof fetch;
    /**
     * Permits http origins away from loopback.
     */
    allowInsecureHTTP?: boolean;
    /**
     * Lets fetch go out unsigned if nobody is logged in when it is called.
     */
    allowAnonymous?: boolean;
};
export type SignedRequest = {
    method: string;
    url: string;
    /**
     * Authorization, the body's Content-Type, and those that were given.
     */
    headers: Headers;
    /**
     * Send this, not the body that was given.
     */
    body: XMLHttpRequestBodyInit | null;
    /**
     *   Cures a refusal as fetch would, under the same login. It returns the request to send next, or null if the answer stands.
     */
    retry: (answer: Pick<XMLHttpRequest, "status" | "responseURL" | "getResponseHeader">) => Promise<SignedRequest | null>;
};
export type ClientEvent = "login" | "renewal" | "logout" | "device";
export type Grant = {
    token: string;
    token_type: string;
    expires_in: number;
    mode: string;
    time: number;
    key: string;
};
export type Enrollment = {
    subject: string;
    /**
     * The URI for an authenticator app. It is secret.
     */
    otpauth: string;
    /**
     * The same as a PNG in a data: URL.
     */
    qrCode: string;
};
export type Status = {
    /**
     * As far as is known without asking the server.
     */
    loggedIn: boolean;
    /**
     * The saved key, with the username as it was typed.
     */
    device: {
        keyId: string;
        username: string;
    } | null;
};
export type KeyInfo = {
    keyId: string;
    kind: string;
    label: string;
    created: Date;
    expires: Date | null;
    /**
     * It is the key of this session.
     */
    current: boolean;
};
export type SessionInfo = {
    sessionId: string;
    /**
     * It is this client's session.
     */
    current: boolean;
    label: string;
    keyId: string;
    keyKind: string;
    created: Date;
    renewed: Date | null;
    /**
     * At the latest.
     */
    expires: Date;
    /**
     * Empty unless the server records it.
     */
    address: string;
    /**
     * Empty unless the server records it.
     */
    userAgent: string;
};
/**
 * @typedef {object} Options
 * @property {string} [baseURL] The server that has the endpoints. Default: the page's origin.
 * @property {string[]} [origins] Further origins that accept the same login and are signed for.
 * @property {string} [endpointPrefix] The server's. Default "/auth".
 * @property {boolean} [cookie] Binds sessions to an HttpOnly cookie. Default: true for an API on the page's site.
 * @property {"indexeddb" | "memory"} [storage] Default: "indexeddb" in a browser, "memory" in Node.
 * @property {string} [name] Keeps several accounts of one server apart in one browser.
 * @property {(event: ClientEvent) => void} [onEvent] Is told of changes, whichever tab made them.
 * @property {typeof fetch} [fetch] Sends the requests. It sees tokens, keys and passwords.
 * @property {boolean} [allowInsecureHTTP] Permits http origins away from loopback.
 * @property {boolean} [allowAnonymous] Lets fetch go out unsigned if nobody is logged in when it is called.
 */
/**
 * A request to send once, at once, and as it is.
 * @typedef {object} SignedRequest
 * @property {string} method
 * @property {string} url
 * @property {Headers} headers Authorization, the body's Content-Type, and those that were given.
 * @property {XMLHttpRequestBodyInit | null} body Send this, not the body that was given.
 * @property {(answer: Pick<XMLHttpRequest, "status" | "responseURL" | "getResponseHeader">) => Promise<SignedRequest | null>} retry
 *   Cures a refusal as fetch would, under the same login. It returns the request to send next, or null if the answer stands.
 */
/**
 * "logout" includes a session that the server ended; "device" is a key saved or
 * forgotten. Later releases may add events.
 * @typedef {"login" | "renewal" | "logout" | "device"} ClientEvent
 */
/**
 * What the server's Issue or IssueWithCookie returns, as JSON.
 * @typedef {{token: string, token_type: string, expires_in: number, mode: string, time: number, key: string}} Grant
 */
/**
 * @typedef {object} Enrollment
 * @property {string} subject
 * @property {string} otpauth The URI for an authenticator app. It is secret.
 * @property {string} qrCode The same as a PNG in a data: URL.
 */
/**
 * @typedef {object} Status
 * @property {boolean} loggedIn As far as is known without asking the server.
 * @property {{keyId: string, username: string} | null} device The saved key, with the username as it was typed.
 */
/**
 * @typedef {object} KeyInfo
 * @property {string} keyId
 * @property {string} kind
 * @property {string} label
 * @property {Date} created
 * @property {Date | null} expires
 * @property {boolean} current It is the key of this session.
 */
/**
 * label and userAgent are a user's text: show them as text.
 * @typedef {object} SessionInfo
 * @property {string} sessionId
 * @property {boolean} current It is this client's session.
 * @property {string} label
 * @property {string} keyId
 * @property {string} keyKind
 * @property {Date} created
 * @property {Date | null} renewed
 * @property {Date} expires At the latest.
 * @property {string} address Empty unless the server records it.
 * @property {string} userAgent Empty unless the server records it.
 */
/**
 * Tells whether a route wants its user to prove again who they are. Ask them, call
 * confirm or confirmWithGrant, and repeat the request. The body is left unread.
 * @param {Response} response
 * @returns {boolean}
 */
export declare function isLoginTooOld(response: Response): boolean;
/** One login to one server, shared by all tabs. Make one for each page and keep it. */
export declare class Client {
    #private;
    /** @param {Options} [options] */
    constructor(options?: Options);
    /**
     * The standard fetch. Requests to the configured origins are signed, renewed
     * for and retried; with no session they fail as "login_required", unless
     * allowAnonymous is set. It can be passed around without its Client.
     * @type {(input: RequestInfo | URL, init?: RequestInit) => Promise<Response>}
     */
    fetch: (input: RequestInfo | URL, init?: RequestInit) => Promise<Response>;
    /**
     * Signs a request that something else will send, such as XMLHttpRequest. It
     * needs a login, and a URL on one of the configured origins.
     * @param {string | URL} url
     * @param {{method?: string, headers?: HeadersInit, body?: XMLHttpRequestBodyInit | null, signal?: AbortSignal}} [init]
     * @returns {Promise<SignedRequest>}
     */
    sign(url: string | URL, init?: {
        method?: string;
        headers?: HeadersInit;
        body?: XMLHttpRequestBodyInit | null;
        signal?: AbortSignal;
    }): Promise<SignedRequest>;
    /**
     * Returns a URL that works for one GET, soon, on a route that allows tokens in
     * the URL. The scheme may be ws or wss.
     * @param {string | URL} url
     * @returns {Promise<string>}
     */
    signURL(url: string | URL): Promise<string>;
    /**
     * Creates an account and saves this device's key. It does not log in. Show the
     * QR code to its owner: it is the only way to add another device.
     * @param {{username: string, password: string, label?: string, profile?: Record<string, unknown>}} account
     * @returns {Promise<Enrollment>}
     */
    register({ username, password, label, profile }: {
        username: string;
        password: string;
        label?: string;
        profile?: Record<string, unknown>;
    }): Promise<Enrollment>;
    /**
     * Gets and saves a key for an account that exists. It does not log in.
     * @param {{username: string, password: string, code: string, label?: string}} device code is the authenticator app's
     * @returns {Promise<void>}
     */
    addDevice({ username, password, code, label }: {
        username: string;
        password: string;
        code: string;
        label?: string;
    }): Promise<void>;
    /**
     * Opens a session with the saved key, in place of any other. The password is not kept.
     * @param {string} password
     * @returns {Promise<void>}
     */
    login(password: string): Promise<void>;
    /**
     * Takes up a session that the application's own login has just opened, in place of any other.
     * It fails as "cookie_refused" if the grant needs a cookie that the browser does not send.
     * @param {Grant} grant
     * @returns {Promise<void>}
     */
    loginWithGrant(grant: Grant): Promise<void>;
    /**
     * Gets a new token now. fetch does that by itself; this is for a signed URL that was refused.
     * @returns {Promise<void>}
     */
    renew(): Promise<void>;
    /**
     * Ends the session in every tab, then on the server. If the server could not
     * be told it fails, and can be called again.
     * @returns {Promise<void>}
     */
    logout(): Promise<void>;
    /**
     * Logs out and deletes the saved key for good. The account then needs addDevice.
     * @returns {Promise<void>}
     */
    forgetDevice(): Promise<void>;
    /** @returns {Promise<Status>} */
    status(): Promise<Status>;
    /** @returns {Promise<KeyInfo[]>} */
    listKeys(): Promise<KeyInfo[]>;
    /**
     * Deletes one of the account's keys and ends its sessions. If it is this device's, it is forgotten too.
     * @param {{keyId: string, password: string}} key
     * @returns {Promise<void>}
     */
    revokeKey({ keyId, password }: {
        keyId: string;
        password: string;
    }): Promise<void>;
    /**
     * Also ends the account's other sessions.
     * @param {{password: string, newPassword: string}} passwords
     * @returns {Promise<void>}
     */
    changePassword({ password, newPassword }: {
        password: string;
        newPassword: string;
    }): Promise<void>;
    /**
     * Proves again who the user is, for routes that demand a recent login. It counts in every tab.
     * @param {{password: string, code?: string}} proof code is the authenticator app's, if the server demands it
     * @returns {Promise<void>}
     */
    confirm({ password, code }: {
        password: string;
        code?: string;
    }): Promise<void>;
    /**
     * Is confirm for an application with a login of its own. If the grant is not
     * this session's it fails as "grant_refused", and the session stays as it was.
     * @param {Omit<Grant, "key">} grant What the server's Auth.Confirm returns, as JSON.
     * @returns {Promise<void>}
     */
    confirmWithGrant(grant: Omit<Grant, "key">): Promise<void>;
    /**
     * Lists the user's sessions, oldest first.
     * @returns {Promise<SessionInfo[]>}
     */
    listSessions(): Promise<SessionInfo[]>;
    /**
     * Ends one of the user's sessions; an unknown id is no error. For this client's own it is logout.
     * @param {string} sessionId
     * @returns {Promise<void>}
     */
    endSession(sessionId: string): Promise<void>;
    /**
     * Ends all of the user's sessions but this one.
     * @returns {Promise<void>}
     */
    endOtherSessions(): Promise<void>;
}
