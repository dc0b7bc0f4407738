package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"unicode/utf8"

	"golang.org/x/term"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const maxLineBytes = 16 << 10

var errCancelled = exitError{errors.New("cancelled"), exitCancelled}

// input reads secrets: from a hidden prompt if standard input is a terminal,
// and else from its lines.
type input struct {
	terminal *term.Terminal
	lines    *bufio.Scanner
}

func newInput() *input {
	if isTerminal(os.Stdin) {
		return &input{terminal: term.NewTerminal(struct {
			io.Reader
			io.Writer
		}{os.Stdin, os.Stderr}, "")}
	}
	// Not usertext.Clean: a password's outer spaces count.
	lines := bufio.NewScanner(transform.NewReader(os.Stdin, unicode.BOMOverride(transform.Nop)))
	lines.Buffer(nil, maxLineBytes)
	return &input{lines: lines}
}

func isTerminal(f *os.File) bool { return term.IsTerminal(int(f.Fd())) }

// secret reads one value, which what names in lower case.
func (in *input) secret(what string) (text string, err error) {
	switch {
	case in.terminal != nil:
		text, err = in.prompt(strings.ToUpper(what[:1]) + what[1:] + ": ")
	case in.lines.Scan():
		text = in.lines.Text()
	case errors.Is(in.lines.Err(), bufio.ErrTooLong):
		err = usagef("the %s is longer than %d KiB", what, maxLineBytes>>10)
	case in.lines.Err() != nil:
		err = fmt.Errorf("reading the %s: %w", what, in.lines.Err())
	default:
		err = usagef("standard input has no line with the %s", what)
	}
	switch {
	case err != nil:
		return "", err
	case text == "":
		return "", usagef("the %s is empty", what)
	case !utf8.ValidString(text) || strings.ContainsRune(text, 0):
		return "", usagef("the %s is not UTF-8 text, nor UTF-16 with a byte-order mark", what)
	}
	return text, nil
}

// newSecret asks twice at a terminal, where a slip cannot be seen.
func (in *input) newSecret(what string) (string, error) {
	text, err := in.secret(what)
	if err != nil || in.terminal == nil {
		return text, err
	}
	again, err := in.secret(what + " again")
	if err == nil && again != text {
		err = usagef("the two entries of the %s differ", what)
	}
	return text, err
}

// prompt turns echo off before it shows the label, so that no quick answer is
// echoed, and restores the terminal however the wait ends.
func (in *input) prompt(label string) (text string, err error) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGQUIT)
	defer signal.Stop(signals)
	fd := int(os.Stdin.Fd())
	before, err := term.MakeRaw(fd)
	if err != nil {
		return "", fmt.Errorf("hiding what is typed: %w", err)
	}
	defer func() { err = errors.Join(err, term.Restore(fd, before)) }()

	var line string
	done := make(chan error, 1)
	go func() {
		var err error
		line, err = in.terminal.ReadPassword(label)
		done <- err
	}()
	select {
	case err := <-done:
		if !errors.Is(err, io.EOF) { // which stands for Ctrl-C and Ctrl-D
			return line, err
		}
	case <-signals:
	}
	_, _ = fmt.Fprint(os.Stderr, "\r\n")
	return "", errCancelled
}

// readSource reads a file, or standard input for "-", of at most limit bytes.
func readSource(name string, limit int) ([]byte, error) {
	source := os.Stdin
	if name != "-" {
		var err error
		if source, err = os.Open(name); err != nil {
			return nil, err
		}
		defer func() { _ = source.Close() }()
	}
	data, err := io.ReadAll(io.LimitReader(source, int64(limit)+1))
	if err == nil && len(data) > limit {
		return nil, usagef("%s is too large: the limit is %d bytes", source.Name(), limit)
	}
	return data, err
}
