package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/otjwt/otjwt/internal/mastersecret"
	"github.com/otjwt/otjwt/internal/verifierkey"
)

const maxSecretsFileBytes = 64 << 10

var verifierKeyCommand = command{
	name:     "verifier-key",
	operands: "ORIGIN",
	summary:  "Print the keys of a service that only verifies tokens",
	details: `It reads the master secrets from OTJWT_SECRETS or --secrets-file, and prints one key
for each. Give the line to the service at ORIGIN, and keep it secret. Nothing is saved or sent.`,
	define: func(f *flags) action {
		file := f.String("secrets-file", "", "read the master secrets from `file`")
		return func(_ context.Context, operands []string) error {
			text, err := masterSecrets(*file)
			if err != nil {
				return err
			}
			keys, err := verifierkey.Export(mastersecret.Read(text), operands[0])
			if err != nil {
				return usagef("%w", err)
			}
			return output(keys)
		}
	},
}

func masterSecrets(path string) (string, error) {
	if path == "" {
		if text := os.Getenv("OTJWT_SECRETS"); text != "" {
			return text, nil
		}
		return "", usagef("set OTJWT_SECRETS to the issuer's master secrets, or give --secrets-file")
	}
	file, err := os.Open(path)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		// The name is left out, in case it is the secret itself.
		return "", fmt.Errorf("--secrets-file takes the name of a file: %w", failure.Err)
	}
	defer func() { _ = file.Close() }()
	text, err := io.ReadAll(io.LimitReader(file, maxSecretsFileBytes+1))
	if len(text) > maxSecretsFileBytes {
		return "", usagef("--secrets-file is larger than %d bytes", maxSecretsFileBytes)
	}
	return string(text), err
}
