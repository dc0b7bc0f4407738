// Package usertext undoes what editors and shells do to a saved value.
package usertext

import (
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Clean decodes text by its byte-order mark, if it has one (Windows
// PowerShell writes UTF-16), and drops the mark and outer white space.
func Clean(text string) string {
	if decoded, _, err := transform.String(unicode.BOMOverride(transform.Nop), text); err == nil {
		text = decoded
	}
	return strings.TrimSpace(text)
}
