package main

import (
	"errors"
	"flag"
	"fmt"
	"strings"
)

// flags reads a flag.FlagSet the way curl reads its own: before or after the
// operands, with letters that can be joined (-iXPOST). Its errors never quote a
// value, which may be a secret.
type flags struct {
	*flag.FlagSet
	letters map[byte]string
}

func newFlags() *flags {
	f := &flags{flag.NewFlagSet("otjwt", flag.ContinueOnError), map[byte]string{}}
	f.BoolFunc(f.short('h', "help"), "show this help", func(string) error { return flag.ErrHelp })
	return f
}

// short gives a flag a letter, and returns its name.
func (f *flags) short(letter byte, name string) string {
	f.letters[letter] = name
	return name
}

func (f *flags) parse(args []string, dashOperands bool) (operands []string, err error) {
	for len(args) > 0 && err == nil {
		arg := args[0]
		args = args[1:]
		name, value, hasValue := strings.Cut(strings.TrimPrefix(strings.TrimPrefix(arg, "-"), "-"), "=")
		switch {
		case arg == "--":
			return append(operands, args...), nil
		case len(arg) < 2 || arg[0] != '-':
			operands = append(operands, arg)
		case f.letters[arg[1]] != "" && (len(arg) == 2 || !dashOperands):
			args, err = f.setLetters(arg[1:], args)
		case f.Lookup(name) != nil:
			args, err = f.set(name, value, hasValue, args)
		case name == "password":
			err = errors.New("a password is never an argument: type it at the prompt, or send it on standard input")
		case dashOperands:
			operands = append(operands, arg)
		case arg[1] == '-':
			err = fmt.Errorf("unknown flag --%s", name)
		default:
			err = fmt.Errorf("unknown flag %s", arg[:2])
		}
	}
	return operands, err
}

func (f *flags) setLetters(letters string, args []string) (rest []string, err error) {
	for ; letters != "" && err == nil; letters = letters[1:] {
		name, ok := f.letters[letters[0]]
		switch {
		case !ok:
			return nil, fmt.Errorf("unknown flag -%s", letters[:1])
		case !f.isSwitch(name):
			return f.set(name, letters[1:], len(letters) > 1, args)
		}
		args, err = f.set(name, "", false, args)
	}
	return args, err
}

// set takes the flag's value from args if it needs one and has none.
func (f *flags) set(name, value string, hasValue bool, args []string) (rest []string, err error) {
	switch {
	case hasValue:
	case f.isSwitch(name):
		value = "true"
	case len(args) == 0:
		return nil, fmt.Errorf("--%s needs a value", name)
	default:
		value, args = args[0], args[1:]
	}
	if err := f.Set(name, value); err != nil {
		return nil, fmt.Errorf("--%s: %w", name, err)
	}
	return args, nil
}

func (f *flags) isSwitch(name string) bool {
	value, ok := f.Lookup(name).Value.(interface{ IsBoolFlag() bool })
	return ok && value.IsBoolFlag()
}

func (f *flags) help() string {
	var lines []string
	f.VisitAll(func(entry *flag.Flag) {
		prefix := ""
		for letter, name := range f.letters {
			if name == entry.Name {
				prefix = fmt.Sprintf("-%c,", letter)
			}
		}
		value, usage := flag.UnquoteUsage(entry)
		lines = append(lines, fmt.Sprintf("  %3s --%-21s %s", prefix, entry.Name+" "+value, usage))
	})
	return strings.Join(lines, "\n")
}
