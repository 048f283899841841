package keystore

import (
	"bytes"
	"crypto/x509"
	"encoding/asn1"
	"errors"
)

var (
	// A DER file starts with a sequence. BER may leave its length open.
	sequenceStart     = []byte{0x30}
	openSequenceStart = []byte{0x30, 0x80}

	errPKCS7 = errors.New("it is a PKCS#7 bundle; convert it with: " +
		"openssl pkcs7 -print_certs -in {file} -out {file}.pem")
)

// readBinary reads PKCS#12 or a certificate in DER, and names what else a file may be.
func (s *store) readBinary(data []byte, d *decrypter) error {
	var container pfx
	if parse(data, &container) == nil {
		return s.readPKCS12(container, d)
	}
	if _, err := x509.ParseCertificate(data); err == nil {
		s.addCertificate(data, "", true)
		return nil
	}
	switch {
	case !bytes.HasPrefix(data, sequenceStart):
		return errors.New("it is neither PKCS#12 nor PEM")
	case bytes.HasPrefix(data, openSequenceStart):
		return unsupported("BER with open lengths")
	case parse(data, new(asn1.RawValue)) != nil:
		return errors.New("the file is cut short or damaged")
	case parse(data, new(contentInfo)) == nil:
		return errors.New(errPKCS7.Error() + " -inform DER")
	default:
		return errors.New("it is DER, but neither PKCS#12 nor a certificate; if it is a key, join it to its " +
			"certificate with: (openssl pkey -inform DER -in {file}; cat CERTIFICATE) >store.pem")
	}
}

// parse ignores what follows the value, such as a line break that an editor has added.
func parse(der []byte, into any) error {
	if _, err := asn1.Unmarshal(der, into); err != nil {
		return errMalformed
	}
	return nil
}

var errMalformed = errors.New("its structure is damaged")

// unsupportedError names an encoding or an algorithm that OpenSSL reads, and this package does not.
type unsupportedError string

func unsupported(what string) error { return unsupportedError(what) }

func (e unsupportedError) Error() string {
	return "it uses " + string(e) + ", which xbroker cannot read; convert it with: " +
		"openssl pkcs12 -legacy -nodes -in {file} -out {file}.pem"
}
