package clienttransport

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
)

// What is percent-encoded besides controls, spaces and all beyond ASCII. For
// query and fragment these are the URL Standard's sets. The path's adds what
// some browsers or net/url encode, which changes nothing in its signed form.
const (
	pathEscapes     = "\"<>`{}^|\\"
	queryEscapes    = "\"<>'"
	fragmentEscapes = "\"<>`#"
)

// browserURL parses text into a URL that a browser sends as it stands, because
// all that the URL Standard's parser would change is changed already. Text that
// the parser would drop or take for a slash is encoded, and so stays text.
func browserURL(text string) (*url.URL, error) {
	if strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r == 0x7f }) {
		return nil, errors.New("otjwt: the URL to sign has a control character, such as a line break: remove or percent-encode it")
	}
	text, fragment, _ := strings.Cut(text, "#")
	text, query, _ := strings.Cut(text, "?")
	scheme, rest, absolute := strings.Cut(text, "://")
	authority, path, _ := strings.Cut(rest, "/")
	u, err := url.Parse(scheme + "://" + authority + resolveDots(percentEncode(escapeStrayPercents(path), pathEscapes)) +
		"#" + percentEncode(escapeStrayPercents(fragment), fragmentEscapes))
	if err != nil || !absolute { // url's error would quote what may be secret
		return nil, errors.New("otjwt: the URL to sign is not well formed: write it as https://host/path, with an origin of the Config")
	}
	u.RawQuery = percentEncode(query, queryEscapes)
	return u, nil
}

func percentEncode(text, set string) string {
	var out []byte
	for _, c := range []byte(text) {
		if c <= ' ' || c > '~' || strings.IndexByte(set, c) >= 0 {
			out = fmt.Appendf(out, "%%%02X", c)
		} else {
			out = append(out, c)
		}
	}
	return string(out)
}

// escapeStrayPercents encodes each % that begins no escape. A browser would send
// it, and net/http answer 400.
func escapeStrayPercents(text string) string {
	pieces := strings.Split(text, "%")
	for i, piece := range pieces[1:] {
		if _, err := url.PathUnescape("%" + piece); err != nil {
			pieces[i+1] = "25" + piece
		}
	}
	return strings.Join(pieces, "%")
}

// resolveDots takes a path without its first slash, and returns it with one.
// Unlike path.Clean, a browser keeps empty segments and takes %2e for a dot.
func resolveDots(path string) string {
	var kept []string
	endsInDots := false
	for segment := range strings.SplitSeq(path, "/") {
		dots := strings.ReplaceAll(strings.ToLower(segment), "%2e", ".")
		if endsInDots = dots == "." || dots == ".."; !endsInDots {
			kept = append(kept, segment)
		} else if dots == ".." {
			kept = kept[:max(len(kept)-1, 0)]
		}
	}
	if endsInDots {
		kept = append(kept, "")
	}
	return "/" + strings.Join(kept, "/")
}
