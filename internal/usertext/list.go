package usertext

import (
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

// blank is white space within a line. Joining files leaves byte-order marks there.
const blank = `[\t\v\f\p{Zs}\x{feff}]`

var (
	// Base64 can begin with //, but has no blank.
	commentLine = regexp.MustCompile(`^` + blank + `*(#|(//|;)` + blank + `)`)
	// A # between other signs belongs to the value.
	endOfBare  = regexp.MustCompile(`[,\r\n]|` + blank + `#|#` + blank)
	afterQuote = regexp.MustCompile(`^` + blank + `*([,#\r\n]|$)`)
	assignment = regexp.MustCompile(`^` + blank + `*(?:export` + blank + `+)?(\w+)` + blank + `*=`)

	closingQuote = map[rune]string{'"': `"`, '\'': `'`, '“': "”", '‘': "’"}
)

// Split returns the pieces of text between commas and line breaks, each as
// [Clean] leaves it. No other sign has a meaning.
func Split(text string) (pieces []string) {
	for piece := range strings.FieldsFuncSeq(Clean(text), func(r rune) bool { return r == ',' || isLineBreak(r) }) {
		if piece = Clean(piece); piece != "" {
			pieces = append(pieces, piece)
		}
	}
	return pieces
}

// List is [Split] for text that may be an env file. It leaves out comments,
// quotes around one value or several, and "variable=" with or without "export".
// If a line sets variable, lines that set other variables are left out too.
func List(text, variable string) (values []string) {
	text = Clean(text)
	envFile := false
	for line := range strings.FieldsFuncSeq(text, isLineBreak) {
		name, _ := cutName(line)
		envFile = envFile || name == variable
	}
	for text != "" {
		line, rest := cutLine(text)
		name, value := cutName(line)
		switch {
		case name == variable:
			values, text = appendLine(values, text[len(line)-len(value):], variable)
		case commentLine.MatchString(line), envFile && name != "" && !isPadding(value):
			text = rest
		default:
			values, text = appendLine(values, text, variable)
		}
	}
	return values
}

// WithoutCommentLines drops the lines that are a comment and nothing else.
func WithoutCommentLines(text string) string {
	var kept []string
	for line := range strings.FieldsFuncSeq(Clean(text), isLineBreak) {
		if !commentLine.MatchString(line) {
			kept = append(kept, line)
		}
	}
	return strings.Join(kept, "\n")
}

// appendLine reads values to the end of the line, which quotes can prolong.
func appendLine(values []string, text, variable string) (_ []string, rest string) {
	for more := true; more; text, more = strings.CutPrefix(text, ",") {
		inner, after, quoted := cutQuoted(strings.TrimLeftFunc(text, isBlank))
		if !quoted {
			inner, after = cutBare(text)
		}
		if strings.ContainsFunc(inner, isLineBreak) { // a whole file between quotes
			values = append(values, List(inner, variable)...)
		} else {
			values = append(values, Split(inner)...)
		}
		text = strings.TrimLeftFunc(after, isBlank)
	}
	_, rest = cutLine(text)
	return values, rest
}

// cutQuoted takes quotes for quotes only if nothing of the value is outside them.
func cutQuoted(text string) (inner, after string, ok bool) {
	opening, size := utf8.DecodeRuneInString(text)
	closing, ok := closingQuote[opening]
	for after = text[size:]; ok; {
		if _, after, ok = strings.Cut(after, closing); ok && afterQuote.MatchString(after) {
			return text[size : len(text)-len(after)-len(closing)], after, true
		}
	}
	return "", "", false
}

func cutBare(text string) (value, after string) {
	if end := endOfBare.FindStringIndex(text); end != nil {
		return text[:end[0]], text[end[0]:]
	}
	return text, ""
}

func cutName(line string) (name, value string) {
	if match := assignment.FindStringSubmatch(line); match != nil {
		return match[1], line[len(match[0]):]
	}
	return "", line
}

// isPadding reports whether the = before value was only the end of base64.
func isPadding(value string) bool {
	first, _ := cutBare(value)
	return strings.Trim(first, "= \t") == ""
}

func cutLine(text string) (line, rest string) {
	if i := strings.IndexFunc(text, isLineBreak); i >= 0 {
		return text[:i], text[i+1:]
	}
	return text, ""
}

func isLineBreak(r rune) bool { return r == '\n' || r == '\r' }

func isBlank(r rune) bool { return r == '\ufeff' || unicode.IsSpace(r) && !isLineBreak(r) }
