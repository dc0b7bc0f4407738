package main

import (
	"bytes"
	"regexp"
	"strings"
)

// A body is held in memory, so that it can be sent again after a renewal.
const maxBodyBytes = 256 << 20

// dataFlag is the name of one of curl's flags for a body.
type dataFlag string

const (
	dataText   dataFlag = "data"
	dataBinary dataFlag = "data-binary"
	dataRaw    dataFlag = "data-raw"
	dataJSON   dataFlag = "json"
)

type dataPiece struct {
	flag  dataFlag
	value string
}

// Older curls drop the text that follows these; newer ones keep it.
var unevenText = regexp.MustCompile(`\x00|\r[^\r\n]`)

// curlBody returns the bytes that curl sends for these flags. It refuses the
// few cases in which those depend on curl's version.
func curlBody(pieces []dataPiece) ([]byte, error) {
	var body []byte
	for i, piece := range pieces {
		if i > 0 && piece.flag != dataJSON {
			if len(body) == 0 {
				return nil, usagef("versions of curl differ on data that follows an empty piece: leave the empty one out")
			}
			body = append(body, '&')
		}
		data, err := piece.read(max(maxBodyBytes-len(body), 0))
		if err != nil {
			return nil, err
		}
		body = append(body, data...)
	}
	return body, nil
}

func (p dataPiece) read(limit int) ([]byte, error) {
	name, isFile := strings.CutPrefix(p.value, "@")
	if !isFile || p.flag == dataRaw {
		return []byte(p.value), nil
	}
	data, err := readSource(name, limit)
	if err != nil || p.flag != dataText {
		return data, err
	}
	if unevenText.Match(data) {
		return nil, usagef("-d %s has a NUL or a lone carriage return, on which versions of curl differ: use --data-binary", p.value)
	}
	return bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("\r"), nil), []byte("\n"), nil), nil
}
