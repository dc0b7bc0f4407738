package main

import (
	"debug/buildinfo"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/internal/test/testenv"
	"github.com/otjwt/otjwt/internal/wire"
)

func TestEveryCommandHasHelp(t *testing.T) {
	d := newDevice(t, "")
	all := d.run(0, "", "--help").stdout
	contains(t, d.run(exitUsage, "").stderr, all)
	for _, c := range commands {
		words := strings.Fields(c.name)
		contains(t, all, c.name)
		for _, args := range [][]string{slices.Concat(words, []string{"--help"}), slices.Concat(words, []string{"-h"}), append([]string{"help"}, words...)} {
			contains(t, d.run(0, "", args...).stdout, "Usage: otjwt "+c.name+" [flags]")
		}
	}
}

func TestMistakesAreNamedAndSecretsAreNot(t *testing.T) {
	origin := "http://" + testenv.FreeAddr(t)
	d := newDevice(t, origin)
	for cause, args := range map[string][]string{
		"not a command":          {"fetch"},
		"never an argument":      {"login", origin, "--password=" + password},
		"unknown flag -p":        {"login", origin, "-p" + password},
		"unknown flag --pass":    {"login", origin, "--pass=" + password},
		"unknown flag -z":        {"request", origin, "-iz"},
		"number of arguments":    {"login", origin, password},
		"--request needs":        {"request", origin, "-X"},
		"not an HTTP method":     {"request", origin, "-X", "A B"},
		"no scheme":              {"request", strings.TrimPrefix(origin, "http://")},
		"percent-encode":         {"request", origin + "/?p=" + password},
		"remove the user name":   {"request", strings.Replace(origin, "//", "//demo:x@", 1)},
		"without a path":         {"login", origin + "/api"},
		"--username is required": {"register", origin},
		"--profile":              {"register", origin, "--profile", "{"},
		"on one line":            {"request", origin, "-H", "A: " + password + "\r\nB: 2"},
		"Authorization":          {"request", origin, "-H", "authorization: " + password},
		"seconds":                {"request", origin, "-m", "soon"},
		"cannot have a body":     {"request", origin, "-Id", "a"},
		"only a GET":             {"sign", origin, "--as-url", "-d", "a"},
		"no PEM":                 {"keys", origin, "--cacert", tempFile(t, "")},
		"three segments":         {"inspect", password},
	} {
		r := d.run(exitUsage, "", args...)
		if contains(t, r.stderr, cause); r.stdout != "" {
			t.Errorf("%s: output %q", cause, r.stdout)
		}
	}
}

func TestKeyIDsThatLookLikeFlags(t *testing.T) {
	for _, id := range []string{"-hAbc", "--Abc", "-helpAbc", "-_-"} {
		f := newFlags()
		revokeCommand.define(f)
		got, err := f.parse([]string{"server", id, "--cacert", "file"}, revokeCommand.dashOperands)
		if err != nil || !slices.Equal(got, []string{"server", id}) {
			t.Errorf("%s: %q, %v", id, got, err)
		}
	}
}

func TestVersion(t *testing.T) {
	d := newDevice(t, "")
	info, err := buildinfo.ReadFile(d.program)
	must(t, err)
	contains(t, d.run(0, "", "--version").stdout, "otjwt "+info.Main.Version+" "+info.GoVersion+"\n")
}

func TestSecret(t *testing.T) {
	d := newDevice(t, "")
	text := d.run(0, "", "secret").stdout
	if raw, ok := wire.Decode(strings.TrimSuffix(text, "\n")); !ok || len(raw) != 32 || text == d.run(0, "", "secret").stdout {
		t.Errorf("not 32 fresh bytes: %q", text)
	}
}

func TestLinksNothingOfTheServer(t *testing.T) {
	out, err := exec.Command(testenv.Require(t, "go"), "list", "-deps", ".").Output()
	must(t, err)
	contains(t, string(out), "otjwt/clienttransport")
	// Package protocol has only the types that both sides share.
	lacks(t, strings.Replace(string(out), "otjwt/core/protocol\n", "", 1), "otjwt/core")
}
