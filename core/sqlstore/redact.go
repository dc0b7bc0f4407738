package sqlstore

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"syscall"
)

var refusalHints = map[string]string{
	"28000": "the user may not connect from here",
	"28P01": "the user or password is wrong",
	"3D000": "the database does not exist",
	"53300": "it has too many connections",
	"57P03": "it is starting or shutting down",
}

// redact gives the cause of a failure to connect in words of its own, and wraps
// nothing of the driver's. That error holds the data source name, and quotes
// the password if a stray character has made it look like a host or database.
func redact(err error) error {
	cause := errors.New("check the data source name; db.Ping gives the driver's message, which may quote the password")
	var errno syscall.Errno
	switch state := sqlState(err); {
	case errors.Is(err, context.Canceled):
		cause = context.Canceled
	case errors.Is(err, context.DeadlineExceeded):
		cause = context.DeadlineExceeded
	case state != "":
		cause = fmt.Errorf("%s (SQLSTATE %s)", cmp.Or(refusalHints[state], "the server refused"), state)
	case errors.As(err, new(*net.DNSError)):
		cause = errors.New("the host name does not resolve")
	case errors.As(err, new(*tls.CertificateVerificationError)):
		cause = errors.New("the server's TLS certificate is not trusted")
	case errors.As(err, &errno):
		cause = errno
	}
	return fmt.Errorf("cannot connect to the database: %w", cause)
}
