package main

import (
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf16"

	"github.com/otjwt/otjwt/internal/wire"
)

// output writes a command's result. Text from outside must have passed through
// printable or printableJSON.
func output(text string) error {
	_, err := fmt.Println(text)
	return err
}

func outputJSON[List wire.KeyList | wire.SessionList](list List) error {
	text, err := json.Marshal(list)
	if err != nil {
		return err
	}
	return output(printableJSON(text))
}

func timeCell(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.UTC().Format(time.RFC3339)
}

func yesCell(yes bool) string {
	if yes {
		return "yes"
	}
	return "-"
}

// notef tells the user something on one line of standard error.
func notef(format string, args ...any) {
	_, _ = fmt.Fprintln(os.Stderr, printable(fmt.Sprintf(format, args...)))
}

// printable spells out whatever could steer a terminal or forge a line.
func printable(text string) string {
	return escapeRunes(text, func(r rune) string { return strings.Trim(strconv.QuoteRune(r), "'") })
}

// printableJSON does the same for compact JSON, and keeps its meaning.
// encoding/json lets C1 controls and changes of text direction through.
func printableJSON(text []byte) string {
	return escapeRunes(string(text), func(r rune) (escaped string) {
		for _, unit := range utf16.AppendRune(nil, r) {
			escaped += fmt.Sprintf(`\u%04x`, unit)
		}
		return escaped
	})
}

func escapeRunes(text string, escape func(rune) string) string {
	var out strings.Builder
	for _, r := range text { // a stray byte comes as U+FFFD
		if unicode.IsPrint(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(escape(r))
		}
	}
	return out.String()
}
