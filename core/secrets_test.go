package core_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/usertext"
)

const (
	secretA = "q1+Vx/8mZk3Jw0yTn5bHc7LdRf9GsAe2UoPi4XtYv6E="
	secretB = "Zr7_Kd2-Wm9QxLc4Hv1TbNs8Jy5FgEa3PuXo6RiVk0A"
	comment = "# production master secret - do not commit this file"
)

// fill puts the secrets and the comment in place of <A>, <B> and <#>.
var fill = strings.NewReplacer("<A>", secretA, "<B>", secretB, "<#>", comment).Replace

// literally is a world whose one secret is text, whatever that looks like.
func literally(t *testing.T, text string) *world {
	return newWorld(t, core.Config{Secrets: core.NewSecrets("“" + text + "”")})
}

func TestSecretsAsPeopleSaveThem(t *testing.T) {
	for count, texts := range map[int][]string{
		1: {
			"<#>\n<A>\n", "<#>\r\n<A>\r\n", "<#>\r<A>", "\ufeff<#>\n<A>", "<A>\n\ufeff<#>", "  <#>\n\n# short\n#\n<A>", "<A>\n<#>",
			"# made by hand, on a laptop, for the production servers only\n<A>", "# caf\xe9\n<A>", "#<B>\n<A>", "# don't\n'<A>'",
			"// production master secret - do not commit\n<A>", "; production master secret - do not commit\n<A>",
			strings.Repeat("<#>\n", 100) + "<A>",
			"<A> <#>", "<A>\t#new", "<A>\u00a0# new", "<A># new", "<A>,<#>", "<A> # new, and not to be given to anyone outside the team",
			`"<A>"`, `'<A>'`, "“<A>”", `" <A> "`, `"<A>" # the "new" one`, `"<A>"#new`,
			"OTJWT_SECRETS=<A>", "export OTJWT_SECRETS=<A>", "OTJWT_SECRETS = <A>", "<#>\nexport\tOTJWT_SECRETS='<A>' # new\n",
			"#OTJWT_SECRETS=<B>\nOTJWT_SECRETS=<A>", "OTJWT_SECRETS=\"<#>\n<A>\"",
			"DATABASE_URL=postgres://localhost:5432/production\nPORT=80\nOTJWT_SECRETS=<A>",
		},
		2: {
			`"<A>,<B>"`, `"<A>", '<B>'`, `OTJWT_SECRETS="<A>, <B>"`, "OTJWT_SECRETS=<A>,<B> # new, old", "OTJWT_SECRETS=\"<A>\n<B>\"",
			"<A> # new\n<B> # old", "<A>, # new\n<B>", "<A>\nOTJWT_SECRETS=<B>",
		},
	} {
		for _, text := range texts {
			t.Run(fmt.Sprintf("%.60q", text), func(t *testing.T) {
				w := newWorld(t, core.Config{Secrets: core.NewSecrets(fill(text))})
				rig.Equal(t, w.peer(secretA).use(w.signer()), passed)
				rig.Equal(t, w.use(w.peer(secretB).signer()) == passed, count == 2)
				rig.Equal(t, fmt.Sprint(w.cfg.Secrets), fmt.Sprintf("Secrets(%d)", count))
			})
		}
	}
}

func TestSecretWithSignsInItStaysWhole(t *testing.T) {
	for _, text := range []string{
		"<B>#x", "<B>#", "<B>==", "KEY=<B>", `"<B>`, `<B>'`, `"<B>'`, `a"<B>"`, `"a"<B>`, "//<B>", ";<B>", "xOTJWT_SECRETS=<B>",
		// Without what looks like a comment, a name or quotes, these would be too short.
		"#<B>", "my #1 <B>", `"a"#<B>`, "OTJWT_SECRETS=twenty-bytes-of-text", `"thirty-one-bytes-between-quotes"`,
	} {
		t.Run(text, func(t *testing.T) {
			w := literally(t, fill(text))
			rig.Equal(t, w.use(w.peer(fill(text)).signer()), passed)
		})
	}
}

func TestKeysStoredUnderTheLiteralTextStillOpen(t *testing.T) {
	for _, c := range []struct {
		text, literal string
		session       core.Code
	}{
		{`"<A>"`, `"<A>"`, passed},
		{"# a short comment\nexport OTJWT_SECRETS=<A>", "export OTJWT_SECRETS=<A>", passed},
		{`OTJWT_SECRETS="<A>,<B>"`, `OTJWT_SECRETS="<A>`, passed},
		{`OTJWT_SECRETS="<A>,<B>"`, `<B>"`, passed},
		{"<A> # new", "<A> # new", passed},
		{`"` + strings.Repeat("<B>,", 7) + `<A>"`, `<A>"`, passed},
		{"<#>\n<A>", "<#>", core.CodeSessionEnded},
		{"<A>\n<#>", "<#>", core.CodeSessionEnded},
		{"<A> # new, and not to be given to anyone outside the team", "and not to be given to anyone outside the team", core.CodeSessionEnded},
		{"<#>\nOTJWT_SECRETS=twenty-bytes-of-text", "<#>", core.CodeSessionEnded},
		{"DATABASE_URL=postgres://localhost:5432/app\nOTJWT_SECRETS=<A>", "DATABASE_URL=postgres://localhost:5432/app", core.CodeSessionEnded},
	} {
		t.Run(c.text, func(t *testing.T) {
			before := literally(t, fill(c.literal))
			account := before.register("ada")
			session := before.session(account.Key, password)

			after := before.peer(fill(c.text))
			rig.Equal(t, after.use(session), c.session)
			rig.Equal(t, after.renew(&session), c.session)
			rig.Equal(t, after.login(account.Key, password).code, passed)
			for _, want := range []int{2, 0} { // the key and the authenticator secret
				changed, err := after.Reencrypt(t.Context())
				rig.OK(t, err)
				rig.Equal(t, changed, want)
			}
			rig.Equal(t, after.addDevice("ada", password, after.code(account, 0)).Status, 201)
			rig.Equal(t, before.login(account.Key, password).code, core.CodeUnavailable)
		})
	}
}

// The second server stands for a user who knows the comment and signs with it.
func TestCommentCannotSignAToken(t *testing.T) {
	w := newWorld(t, core.Config{Secrets: core.NewSecrets(fill("<#>\n<A>"))})
	session := w.signer()
	forger := w.peer(fill("“<#>”,<A>"))
	rig.Equal(t, forger.renew(&session), passed)
	rig.Equal(t, forger.use(session), passed)
	rig.Equal(t, w.use(session), core.CodeSessionEnded)
	rig.Equal(t, w.renew(&session), core.CodeSessionEnded)
}

func TestLogTellsOfSecretsThatNeedAttention(t *testing.T) {
	for text, want := range map[string][]string{
		"<#>\n<A>":                          {"WARN", "Reencrypt", "docs/upgrading.md"},
		`OTJWT_SECRETS="<A>"`:               {"WARN", "Reencrypt", "docs/upgrading.md"},
		"#<A>":                              {"ERROR", "guess", "docs/upgrading.md"},
		"<A>\n" + comment[len("# "):]:       {"WARN", "guess", "position=2"},
		"<A>,<B>":                           nil,
		"# too short to have been one\n<A>": nil,
	} {
		t.Run(text, func(t *testing.T) {
			log := newWorld(t, core.Config{Secrets: core.NewSecrets(fill(text))}).log.String()
			rig.Contains(t, log, want...)
			rig.Equal(t, log == "", want == nil)
			rig.Lacks(t, log, secretA[:8], "do not commit")
		})
	}
}

func TestTextWithNoUsableSecretIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		"<#>":                        "comments do not count",
		"# secret":                   "comments do not count",
		"<#>\nOTJWT_SECRETS=":        "comments do not count",
		"<#>\n\"hunter2\"":           "secret 1 has 7 bytes",
		"<A>\n'hunter2' # old":       "secret 2 has 7 bytes",
		strings.Repeat("'<A>'\n", 9): "more than 8",
	} {
		_, err := core.New(core.Config{Secrets: core.NewSecrets(fill(text)), Origins: []string{origin}})
		rig.Contains(t, err, want)
		rig.Lacks(t, err, "hunter2", secretA[:8])
	}
}

// Text is what an earlier release started with if its pieces between commas and
// line breaks are one to eight secrets. Only comments alone are refused.
func FuzzSecretsThatStartedStillStart(f *testing.F) {
	for _, seed := range []string{"<#>", "<#>\n<A>", `"<A>,<B>"`, "a #<A>\n<B>", `"",<A>`, "\"<A>\n<#>\""} {
		f.Add(fill(seed))
	}
	f.Fuzz(func(t *testing.T, text string) {
		var pieces []string
		for piece := range strings.FieldsFuncSeq(text, func(r rune) bool { return strings.ContainsRune(",\r\n", r) }) {
			if piece = strings.TrimSpace(piece); len(piece) < 32 || strings.ContainsAny(piece, "\x00\ufeff\ufffd") {
				return
			}
			pieces = append(pieces, piece)
		}
		if len(pieces) == 0 || len(pieces) > 8 || usertext.WithoutCommentLines(text) == "" {
			return
		}
		limits := core.Limits{CachedTokens: 4096}
		auth, err := core.New(core.Config{Secrets: core.NewSecrets(text), Origins: []string{origin}, Limits: limits, Logger: new(rig.Log).Logger()})
		rig.OK(t, err)
		auth.Close()
	})
}
