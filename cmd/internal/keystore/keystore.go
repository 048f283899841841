// Package keystore reads keys and certificates in the forms that Java's keytool
// and OpenSSL write. Where it cannot, its error has the cause and a command that mends the file.
//
// An entry that is of no use beside others that are is left out, with a warning to the default logger.
package keystore

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
)

const (
	maxFileBytes    = 8 << 20
	maxKeys         = 100
	maxCertificates = 10_000
)

// store is what a file holds, whatever its format.
type store struct {
	path         string
	keys         []key
	certificates []certificate
	// unreadable has the cause for each certificate that is missing from the others.
	unreadable []error
}

type key struct {
	// alias may be empty. The id, if any, is also on the key's certificate.
	alias, id string
	// open decrypts and parses the key, which a trust store seldom needs.
	open func() (crypto.Signer, error)
}

type certificate struct {
	*x509.Certificate
	keyID     string
	isTrusted bool
}

func (s *store) addCertificate(der []byte, keyID string, isTrusted bool) {
	parsed, err := x509.ParseCertificate(der)
	if err != nil {
		s.addUnreadable(err)
		return
	}
	s.certificates = append(s.certificates, certificate{parsed, keyID, isTrusted})
}

func (s *store) addUnreadable(cause error) {
	place := len(s.certificates) + len(s.unreadable) + 1
	s.unreadable = append(s.unreadable, fmt.Errorf("certificate %d cannot be read: %w", place, cause))
}

func (s *store) warn(leftOut []error) {
	for _, cause := range leftOut {
		slog.Warn("an entry of a store is left out", "error", explain(s.path, cause))
	}
}

// fileMark stands for the file's name in the commands that errors suggest.
const fileMark = "{file}"

func explain(path string, cause error) error {
	return errors.New(path + ": " + strings.ReplaceAll(cause.Error(), fileMark, shellWord(path)))
}

func shellWord(text string) string {
	if !strings.ContainsAny(text, " \t'\"$&;|<>()*?`#") {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

func load(path, password string) (*store, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	data, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if err != nil {
		return nil, err
	}
	s := &store{path: path}
	if err := s.read(data, password); err != nil {
		return nil, explain(path, err)
	}
	if len(s.keys) > maxKeys || len(s.certificates)+len(s.unreadable) > maxCertificates {
		return nil, fmt.Errorf("%s has more than %d keys or %d certificates", path, maxKeys, maxCertificates)
	}
	return s, nil
}

var (
	jksMagic   = []byte{0xfe, 0xed, 0xfe, 0xed}
	jceksMagic = []byte{0xce, 0xce, 0xce, 0xce}
)

func (s *store) read(data []byte, password string) error {
	switch {
	case len(data) == 0:
		return errors.New("the file is empty")
	case len(data) > maxFileBytes:
		return fmt.Errorf("the file has more than %d bytes, which no store has", maxFileBytes)
	case bytes.HasPrefix(data, jksMagic):
		return javaOnly("JKS")
	case bytes.HasPrefix(data, jceksMagic):
		return javaOnly("JCEKS")
	}
	d := &decrypter{password: password}
	text := decodeText(data)
	if strings.Contains(text, pemStart) {
		return s.readPEM(text, d)
	}
	return s.readBinary(data, d)
}

func javaOnly(format string) error {
	return fmt.Errorf("it is a %s file; convert it with: "+
		"keytool -importkeystore -srckeystore {file} -destkeystore {file}.p12 -deststoretype PKCS12", format)
}
