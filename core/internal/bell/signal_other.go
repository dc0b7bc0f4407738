//go:build !linux

package bell

import "errors"

// signal exists only on Linux.
type signal struct{}

func newSignal() (*signal, error)       { return nil, errors.ErrUnsupported }
func (*signal) send()                   {}
func (*signal) interrupt()              {}
func (*signal) await(func() bool) error { return errors.ErrUnsupported }
