package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"os"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/otjwt/otjwt/clienttransport"
)

// action runs a command whose flags have been parsed.
type action func(ctx context.Context, operands []string) error

type command struct {
	name string
	// operands are named as in the help. One in brackets may be left out.
	operands string
	summary  string
	details  string
	// dashOperands takes whatever is not exactly a flag for an operand.
	dashOperands bool
	define       func(*flags) action
}

var commands = []command{
	registerCommand, addDeviceCommand, loginCommand, logoutCommand,
	requestCommand, signCommand, inspectCommand,
	confirmCommand, sessionsCommand, endSessionCommand,
	keysCommand, revokeCommand, passwordCommand, secretCommand, verifierKeyCommand,
}

func main() {
	if err := run(context.Background(), os.Args[1:]); err != nil {
		notef("otjwt: %s", withoutName(err)+flagAdvice(err))
		os.Exit(exitCode(err))
	}
}

// withoutName drops the name that the library's errors have too, at any depth.
func withoutName(err error) string { return strings.ReplaceAll(err.Error(), "otjwt: ", "") }

// flagAdvice names the flag for a setting that the client's error knows by its Go name.
func flagAdvice(err error) string {
	if refusal, ok := errors.AsType[*clienttransport.Error](err); ok && refusal.Code == "" && refusal.Status == http.StatusNotFound {
		return " (set the endpoint prefix with --endpoint-prefix when you register or log in)"
	}
	return ""
}

func run(ctx context.Context, args []string) error {
	if len(args) == 0 {
		_, _ = fmt.Fprintln(os.Stderr, overview())
		return usagef("name a command")
	}
	if slices.Contains([]string{"help", "--help", "-help", "-h"}, args[0]) {
		if len(args) == 1 {
			return output(overview())
		}
		args = slices.Concat(args[1:], []string{"--help"})
	}
	if args[0] == "--version" || args[0] == "-version" {
		return output(version())
	}
	cmd, args, ok := findCommand(args)
	if !ok {
		return usagef("%q is not a command; see otjwt --help", args[0])
	}
	f := newFlags()
	act := cmd.define(f)
	operands, err := f.parse(args, cmd.dashOperands)
	if errors.Is(err, flag.ErrHelp) {
		return output(fmt.Sprintf("Usage: %s\n\n%s.\n%s\n\nFlags:\n%s", cmd.usage(), cmd.summary, cmd.details, f.help()))
	}
	if err != nil {
		return usagef("%w; see otjwt %s --help", err, cmd.name)
	}
	// A stray operand is not quoted: it may be a password.
	if most := len(strings.Fields(cmd.operands)); len(operands) > most || len(operands) < most-strings.Count(cmd.operands, "[") {
		return usagef("wrong number of arguments; usage: %s", cmd.usage())
	}
	return act(ctx, operands)
}

// findCommand returns the command with the longest name that args begin with.
func findCommand(args []string) (cmd command, rest []string, ok bool) {
	for words := min(2, len(args)); words > 0; words-- {
		name := strings.Join(args[:words], " ")
		if i := slices.IndexFunc(commands, func(c command) bool { return c.name == name }); i >= 0 {
			return commands[i], args[words:], true
		}
	}
	return command{}, args, false
}

func (c command) usage() string {
	return strings.TrimSpace("otjwt " + c.name + " [flags] " + c.operands)
}

// version names the module's version, which go build derives from git in a clone.
func version() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return "otjwt (unknown)"
	}
	return fmt.Sprintf("otjwt %s %s", cmp.Or(info.Main.Version, "(devel)"), info.GoVersion)
}

func overview() string {
	text := "Usage: otjwt COMMAND [flags] [arguments]\n       otjwt --version\n\nCommands:\n"
	for _, c := range commands {
		text += fmt.Sprintf("  %-12s %s\n", c.name, c.summary)
	}
	return text + `
Every command takes --help. SERVER is an origin, such as https://api.example.com.
Logins are saved under otjwt in the user's config directory, or in $` + dirVariable + `.

` + exitHelp
}
