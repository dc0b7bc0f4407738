openapi: 3.1.0
info:
  title: otjwt endpoints
  version: "1"
  description: >-
    The endpoints that `Mount` adds to a server, in version 1 of the wire protocol. protocol.md, beside this file,
    says how tokens and proofs are computed. Every answer has `Cache-Control: no-store`. Later releases may add
    members to answers.
servers:
  - url: /auth
    description: The default of `Config.EndpointPrefix`.
security:
  - otjwt: []
tags:
  - name: sessions
  - name: accounts
    description: These need `Config.Accounts`.

paths:
  /login:
    post:
      operationId: login
      tags: [sessions]
      summary: Open a session with a key
      security: []
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/LoginRequest" }
      responses:
        "200":
          description: The session is open.
          headers:
            Set-Cookie:
              description: The HttpOnly cookie that the session is bound to, if `cookie` was true.
              schema: { type: string }
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Grant" }
        "400": { $ref: "#/components/responses/InvalidRequest" }
        "401": { $ref: "#/components/responses/LoginRefused" }
        "405": { $ref: "#/components/responses/MethodNotAllowed" }
        "409": { $ref: "#/components/responses/RotateKey" }
        "413": { $ref: "#/components/responses/BodyTooLarge" }
        "429": { $ref: "#/components/responses/RateLimited" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /renew:
    post:
      operationId: renew
      tags: [sessions]
      summary: Get a new login token
      description: The token that signs this call may have expired.
      responses:
        "200":
          description: Go on with this grant.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Grant" }
        "401": { $ref: "#/components/responses/ExpirableTokenRefused" }
        "405": { $ref: "#/components/responses/MethodNotAllowed" }
        "413": { $ref: "#/components/responses/BodyTooLarge" }
        "429": { $ref: "#/components/responses/RateLimited" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /logout:
    post:
      operationId: logout
      tags: [sessions]
      summary: End this session
      description: The token that signs this call may have expired.
      responses:
        "204":
          description: The session has ended.
        "401": { $ref: "#/components/responses/ExpirableTokenRefused" }
        "405": { $ref: "#/components/responses/MethodNotAllowed" }
        "413": { $ref: "#/components/responses/BodyTooLarge" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /sessions:
    get:
      operationId: listSessions
      tags: [sessions]
      summary: List the caller's sessions
      description: Needs `Config.SessionEndpoints`. A service key sees only its own sessions.
      responses:
        "200":
          description: The sessions, oldest first.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/SessionList" }
        "401": { $ref: "#/components/responses/TokenRefused" }
        "405": { $ref: "#/components/responses/MethodNotAllowed" }
        "413": { $ref: "#/components/responses/BodyTooLarge" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /sessions/end:
    post:
      operationId: endSessions
      tags: [sessions]
      summary: End one session, or all others
      description: Needs `Config.SessionEndpoints`. A service key ends only its own sessions.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/EndSessionsRequest" }
      responses:
        "204":
          description: Done. An id that is unknown or another subject's gets this answer too, and ends nothing.
        "400": { $ref: "#/components/responses/InvalidRequest" }
        "401": { $ref: "#/components/responses/TokenRefused" }
        "405": { $ref: "#/components/responses/MethodNotAllowed" }
        "413": { $ref: "#/components/responses/BodyTooLarge" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /register:
    post:
      operationId: register
      tags: [accounts]
      summary: Create an account and its first device key
      description: An application may put its middleware in front of this call, which then has that route's refusals too.
      security: []
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/RegisterRequest" }
      responses:
        "201":
          description: The account exists. Its secrets are shown only here.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Enrollment" }
        "400": { $ref: "#/components/responses/InvalidRequestOrPassword" }
        "403": { $ref: "#/components/responses/RegistrationDenied" }
        "405": { $ref: "#/components/responses/MethodNotAllowed" }
        "409": { $ref: "#/components/responses/UsernameTaken" }
        "413": { $ref: "#/components/responses/BodyTooLarge" }
        "429": { $ref: "#/components/responses/RateLimited" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /keys:
    get:
      operationId: listKeys
      tags: [accounts]
      summary: List the caller's keys
      description: A service key sees only service keys.
      responses:
        "200":
          description: The keys, without their secrets.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/KeyList" }
        "401": { $ref: "#/components/responses/TokenRefused" }
        "405": { $ref: "#/components/responses/MethodNotAllowed" }
        "413": { $ref: "#/components/responses/BodyTooLarge" }
        "503": { $ref: "#/components/responses/Unavailable" }
    post:
      operationId: addDevice
      tags: [accounts]
      summary: Get a key for a new device
      security: []
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/AddDeviceRequest" }
      responses:
        "201":
          description: The key is shown only here.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Key" }
        "400": { $ref: "#/components/responses/InvalidRequest" }
        "401": { $ref: "#/components/responses/InvalidCredentials" }
        "405": { $ref: "#/components/responses/MethodNotAllowed" }
        "409": { $ref: "#/components/responses/TooManyKeys" }
        "413": { $ref: "#/components/responses/BodyTooLarge" }
        "429": { $ref: "#/components/responses/RateLimited" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /keys/revoke:
    post:
      operationId: revokeKey
      tags: [accounts]
      summary: Revoke one of the caller's keys
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/RevokeKeyRequest" }
      responses:
        "204":
          description: The key is gone, and its sessions have ended.
        "400": { $ref: "#/components/responses/InvalidRequest" }
        "401": { $ref: "#/components/responses/TokenOrPasswordRefused" }
        "403": { $ref: "#/components/responses/ServiceKeyRefused" }
        "405": { $ref: "#/components/responses/MethodNotAllowed" }
        "413": { $ref: "#/components/responses/BodyTooLarge" }
        "429": { $ref: "#/components/responses/RateLimited" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /password:
    post:
      operationId: changePassword
      tags: [accounts]
      summary: Change the password
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/PasswordRequest" }
      responses:
        "204":
          description: The password is changed, and the account's other sessions have ended.
        "400": { $ref: "#/components/responses/InvalidRequestOrPassword" }
        "401": { $ref: "#/components/responses/TokenOrPasswordRefused" }
        "403": { $ref: "#/components/responses/ServiceKeyRefused" }
        "405": { $ref: "#/components/responses/MethodNotAllowed" }
        "413": { $ref: "#/components/responses/BodyTooLarge" }
        "429": { $ref: "#/components/responses/RateLimited" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /confirm:
    post:
      operationId: confirm
      tags: [accounts]
      summary: Prove again who the user is
      description: Also needs `Config.FreshLogin`.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/ConfirmRequest" }
      responses:
        "200":
          description: Go on with this grant, which has the new login time.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Grant" }
        "400": { $ref: "#/components/responses/InvalidRequest" }
        "401": { $ref: "#/components/responses/TokenOrPasswordRefused" }
        "403": { $ref: "#/components/responses/ServiceKeyRefused" }
        "405": { $ref: "#/components/responses/MethodNotAllowed" }
        "413": { $ref: "#/components/responses/BodyTooLarge" }
        "429": { $ref: "#/components/responses/RateLimited" }
        "503": { $ref: "#/components/responses/Unavailable" }

components:
  securitySchemes:
    otjwt:
      type: http
      scheme: OTJWT
      description: >-
        `Authorization: OTJWT <token>`. A client computes a new token for each request, so there is none to paste in.
        A session that is bound to a cookie must bring that too.

  headers:
    WWW-Authenticate:
      required: true
      description: The refusal's code, and the server's clock in Unix ms.
      schema: { type: string, pattern: '^OTJWT error="[a-z_]+", time="[0-9]+"$' }
    Retry-After:
      required: true
      description: Seconds to wait.
      schema: { type: integer, minimum: 1 }
    Allow:
      required: true
      description: The methods that the path takes.
      schema: { type: string }

  responses:
    InvalidRequest:
      description: The body is wrong. `detail` names the field.
      content:
        application/problem+json:
          schema:
            $ref: "#/components/schemas/Problem"
            properties:
              error: { enum: [invalid_request] }
    InvalidRequestOrPassword:
      description: The body is wrong, or the application refuses the new password. `detail` says why.
      content:
        application/problem+json:
          schema:
            $ref: "#/components/schemas/Problem"
            properties:
              error: { enum: [invalid_request, password_refused] }
    InvalidCredentials:
      description: The username, password or code is wrong.
      headers:
        WWW-Authenticate: { $ref: "#/components/headers/WWW-Authenticate" }
      content:
        application/problem+json:
          schema:
            $ref: "#/components/schemas/Problem"
            properties:
              error: { enum: [invalid_credentials] }
    LoginRefused:
      description: The key, proof or password is wrong, or the proof's time is.
      headers:
        WWW-Authenticate: { $ref: "#/components/headers/WWW-Authenticate" }
      content:
        application/problem+json:
          schema:
            $ref: "#/components/schemas/Problem"
            properties:
              error: { enum: [invalid_credentials, clock_skew] }
    ExpirableTokenRefused:
      description: The token is refused, or it is too late to renew it.
      headers:
        WWW-Authenticate: { $ref: "#/components/headers/WWW-Authenticate" }
      content:
        application/problem+json:
          schema:
            $ref: "#/components/schemas/Problem"
            properties:
              error: { enum: [missing_token, invalid_token, session_ended, token_replayed, clock_skew, body_mismatch] }
    TokenRefused:
      description: The token is refused. After `token_expired`, renew and sign again.
      headers:
        WWW-Authenticate: { $ref: "#/components/headers/WWW-Authenticate" }
      content:
        application/problem+json:
          schema:
            $ref: "#/components/schemas/Problem"
            properties:
              error: { enum: [missing_token, invalid_token, session_ended, token_replayed, clock_skew, body_mismatch, token_expired] }
    TokenOrPasswordRefused:
      description: The token is refused, or the password or code is wrong.
      headers:
        WWW-Authenticate: { $ref: "#/components/headers/WWW-Authenticate" }
      content:
        application/problem+json:
          schema:
            $ref: "#/components/schemas/Problem"
            properties:
              error: { enum: [missing_token, invalid_token, session_ended, token_replayed, clock_skew, body_mismatch, token_expired, invalid_credentials] }
    RegistrationDenied:
      description: The application does not accept this registration.
      content:
        application/problem+json:
          schema:
            $ref: "#/components/schemas/Problem"
            properties:
              error: { enum: [registration_denied] }
    ServiceKeyRefused:
      description: A service key cannot manage an account.
      content:
        application/problem+json:
          schema:
            $ref: "#/components/schemas/Problem"
            properties:
              error: { enum: [insufficient_scope] }
    MethodNotAllowed:
      description: The path was called with a method that it does not take.
      headers:
        Allow: { $ref: "#/components/headers/Allow" }
      content:
        application/problem+json:
          schema:
            $ref: "#/components/schemas/Problem"
            properties:
              error: { enum: [method_not_allowed] }
    UsernameTaken:
      description: Another account has the username.
      content:
        application/problem+json:
          schema:
            $ref: "#/components/schemas/Problem"
            properties:
              error: { enum: [username_taken] }
    TooManyKeys:
      description: The account has as many keys as it may. Revoke one.
      content:
        application/problem+json:
          schema:
            $ref: "#/components/schemas/Problem"
            properties:
              error: { enum: [too_many_keys] }
    RotateKey:
      description: The key is due to be changed. Derive its successor from `salt`, save it, and log in with it.
      content:
        application/problem+json:
          schema:
            $ref: "#/components/schemas/Problem"
            required: [key_id, salt]
            properties:
              error: { enum: [rotate_key] }
              key_id: { type: string, description: The successor's id. }
              salt: { $ref: "#/components/schemas/Bytes32" }
    BodyTooLarge:
      description: The body is over 64 KiB.
      content:
        application/problem+json:
          schema:
            $ref: "#/components/schemas/Problem"
            properties:
              error: { enum: [body_too_large] }
    RateLimited:
      description: There have been too many attempts.
      headers:
        Retry-After: { $ref: "#/components/headers/Retry-After" }
      content:
        application/problem+json:
          schema:
            $ref: "#/components/schemas/Problem"
            properties:
              error: { enum: [rate_limited] }
    Unavailable:
      description: The store, the ledger or the application has failed. Try again.
      headers:
        Retry-After: { $ref: "#/components/headers/Retry-After" }
      content:
        application/problem+json:
          schema:
            $ref: "#/components/schemas/Problem"
            properties:
              error: { enum: [unavailable] }

  schemas:
    Bytes32:
      type: string
      description: 32 bytes in base64url, without padding.
      pattern: "^[A-Za-z0-9_-]{43}$"
    Time:
      type: integer
      format: int64
      description: The server's clock, in Unix ms.
    Password:
      type: string
      format: password
      description: As typed. At most 1,024 bytes; a new one has at least 8 characters.
    Label:
      type: string
      description: A name for people, of at most 100 bytes. It is a user's text.
    KeyKind:
      type: string
      enum: [device, service, session]

    Problem:
      type: object
      description: A refusal, as in RFC 9457. Protected routes refuse in this form too.
      required: [status, title, detail, error, time]
      properties:
        status: { type: integer }
        title: { type: string }
        detail: { type: string }
        error:
          type: string
          enum:
            - missing_token
            - invalid_token
            - session_ended
            - token_expired
            - token_replayed
            - clock_skew
            - body_mismatch
            - body_too_large
            - insufficient_scope
            - login_too_old
            - password_refused
            - invalid_request
            - invalid_credentials
            - username_taken
            - registration_denied
            - rotate_key
            - too_many_keys
            - method_not_allowed
            - rate_limited
            - unavailable
        time: { $ref: "#/components/schemas/Time" }
    Grant:
      type: object
      required: [token, token_type, expires_in, mode, time]
      properties:
        token: { type: string, description: "The login token, which the client signs with and never sends." }
        token_type: { type: string, const: OTJWT }
        expires_in: { type: integer, description: Seconds from the start of the second that `time` lies in. }
        mode: { type: string, enum: [request, totp, hotp] }
        time: { $ref: "#/components/schemas/Time" }
    Key:
      type: object
      required: [key_id, key]
      properties:
        key_id: { type: string }
        key: { $ref: "#/components/schemas/Bytes32" }
    Enrollment:
      type: object
      required: [subject, key_id, key, otpauth, otpauth_png]
      properties:
        subject: { type: string }
        key_id: { type: string }
        key: { $ref: "#/components/schemas/Bytes32" }
        otpauth: { type: string, pattern: "^otpauth://", description: The secret URI for an authenticator app. }
        otpauth_png: { type: string, contentEncoding: base64, contentMediaType: image/png, description: Its QR code. }
    KeyList:
      type: object
      required: [keys]
      properties:
        keys:
          type: array
          items:
            type: object
            required: [key_id, kind, label, created]
            properties:
              key_id: { type: string }
              kind: { $ref: "#/components/schemas/KeyKind" }
              label: { $ref: "#/components/schemas/Label" }
              created: { type: string, format: date-time }
              expires: { type: string, format: date-time }
              current: { type: boolean, description: It is the key of this session. }
    SessionList:
      type: object
      required: [sessions]
      properties:
        sessions:
          type: array
          items:
            type: object
            required: [session_id, current, label, key_id, key_kind, created, expires]
            properties:
              session_id: { type: string }
              current: { type: boolean, description: It signed this call. }
              label: { $ref: "#/components/schemas/Label" }
              key_id: { type: string }
              key_kind: { $ref: "#/components/schemas/KeyKind" }
              created: { type: string, format: date-time }
              renewed: { type: string, format: date-time }
              expires: { type: string, format: date-time }
              address: { type: string, description: Only with `Config.RecordClients`. }
              user_agent: { type: string, description: Only with `Config.RecordClients`. It is a user's text. }

    LoginRequest:
      type: object
      required: [key_id, proof]
      properties:
        key_id: { type: string }
        proof: { type: string, description: Shows that the sender has the key. It works once. }
        password: { $ref: "#/components/schemas/Password", description: For a device key. }
        cookie: { type: boolean, description: Binds the session to an HttpOnly cookie. }
    EndSessionsRequest:
      oneOf:
        - type: object
          required: [session_id]
          properties:
            session_id: { type: string }
        - type: object
          required: [others]
          properties:
            others: { type: boolean, const: true, description: Ends all but the caller's. }
    RegisterRequest:
      type: object
      required: [username, password]
      properties:
        username: { type: string }
        password: { $ref: "#/components/schemas/Password" }
        profile: { type: object, additionalProperties: true, description: "For the application, at most 16 KiB." }
        label: { $ref: "#/components/schemas/Label" }
    AddDeviceRequest:
      type: object
      required: [username, password, code]
      properties:
        username: { type: string }
        password: { $ref: "#/components/schemas/Password" }
        code: { type: string, description: The authenticator app's 6 digits. }
        label: { $ref: "#/components/schemas/Label" }
    RevokeKeyRequest:
      type: object
      required: [key_id, password]
      properties:
        key_id: { type: string }
        password: { $ref: "#/components/schemas/Password" }
    PasswordRequest:
      type: object
      required: [password, new_password]
      properties:
        password: { $ref: "#/components/schemas/Password" }
        new_password: { $ref: "#/components/schemas/Password" }
    ConfirmRequest:
      type: object
      required: [password]
      properties:
        password: { $ref: "#/components/schemas/Password" }
        code: { type: string, description: "The authenticator app's, with `Config.ConfirmNeedsCode`." }
