// Package connecttest tries connect-go through nethttp and clienttransport. It
// is a module of its own, so that users do not get connect-go.
package connecttest
