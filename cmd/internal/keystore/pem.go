package keystore

import (
	"crypto"
	"crypto/x509"
	"encoding/asn1"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

const pemStart = "-----BEGIN "

var errDamagedPEM = errors.New("its PEM block is cut short or damaged")

// decodeText reads UTF-8, or with a byte-order mark the UTF-16 that PowerShell writes.
func decodeText(data []byte) string {
	text, _, _ := transform.Bytes(unicode.BOMOverride(transform.Nop), data) // a fault shows as damaged PEM
	return string(text)
}

// readPEM trusts each certificate. It finds a block wherever it starts, as after a
// byte-order mark, in indented text, or behind a file that lacked its last line break.
func (s *store) readPEM(text string, d *decrypter) error {
	parts := strings.SplitAfterN(text, pemStart, maxKeys+maxCertificates+2)
	if len(parts) > maxKeys+maxCertificates+1 {
		return fmt.Errorf("it has more than %d PEM blocks", maxKeys+maxCertificates)
	}
	for _, part := range parts[1:] {
		label, _, _ := strings.Cut(part, "-----")
		block := decodeBlock(part)
		switch label {
		case "CERTIFICATE", "X509 CERTIFICATE", "TRUSTED CERTIFICATE":
			s.addPEMCertificate(block)
		case "PKCS7":
			s.addUnreadable(errPKCS7)
		}
		if strings.HasSuffix(label, "PRIVATE KEY") {
			s.keys = append(s.keys, key{open: func() (crypto.Signer, error) { return openPEMKey(block, d) }})
		}
	}
	return nil
}

// decodeBlock takes the text after a pemStart. It returns nil for a damaged block.
func decodeBlock(part string) *pem.Block {
	var tidy strings.Builder
	tidy.WriteString(pemStart)
	for line := range strings.Lines(strings.TrimSuffix(part, pemStart)) {
		tidy.WriteString(strings.Trim(line, " \t\r\n\ufeff") + "\n")
	}
	block, _ := pem.Decode([]byte(tidy.String()))
	return block
}

// trustSettings follow the certificate in OpenSSL's TRUSTED CERTIFICATE.
type trustSettings struct {
	Trusted  []asn1.ObjectIdentifier `asn1:"optional"`
	Rejected []asn1.ObjectIdentifier `asn1:"optional,tag:0"`
}

func (s *store) addPEMCertificate(block *pem.Block) {
	if block == nil {
		s.addUnreadable(errDamagedPEM)
		return
	}
	var first asn1.RawValue
	rest, err := asn1.Unmarshal(block.Bytes, &first)
	if err != nil {
		s.addUnreadable(errDamagedPEM)
		return
	}
	var settings trustSettings
	if len(rest) > 0 && parse(rest, &settings) != nil {
		s.addUnreadable(errDamagedPEM)
		return
	}
	s.addCertificate(first.FullBytes, "", len(settings.Rejected) == 0)
}

func openPEMKey(block *pem.Block, d *decrypter) (crypto.Signer, error) {
	switch {
	case block == nil:
		return nil, errDamagedPEM
	case block.Type == "OPENSSH PRIVATE KEY":
		return nil, errors.New("it is in OpenSSH's format; convert a copy of the key's file with: " +
			"ssh-keygen -p -m PKCS8 -f KEY")
	case block.Type == "DSA PRIVATE KEY":
		return nil, unfitKey("DSA")
	case block.Type == "ENCRYPTED PRIVATE KEY":
		signer, err := d.openKey(block.Bytes)
		return signer, advisePEM(err, d)
	case block.Headers["DEK-Info"] != "":
		signer, err := openTraditionalKey(block, d.password)
		return signer, advisePEM(err, d)
	default:
		return parseKey(block.Bytes)
	}
}

// openTraditionalKey reads what `openssl rsa -traditional` and `openssl ec` encrypt.
func openTraditionalKey(block *pem.Block, password string) (crypto.Signer, error) {
	//nolint:staticcheck // its weakness is a padding oracle, which a file of the operator's does not offer
	der, err := x509.DecryptPEMBlock(block, []byte(password))
	if errors.Is(err, x509.IncorrectPasswordError) {
		return nil, errPassword
	}
	if err != nil {
		cipher, _, _ := strings.Cut(block.Headers["DEK-Info"], ",")
		return nil, unsupported(fmt.Sprintf("the cipher %.40s", cipher))
	}
	if !isOneSequence(der) {
		return nil, errPassword
	}
	return parseKey(der)
}

// advisePEM words the failure to open an encrypted key for a PEM file.
func advisePEM(err error, d *decrypter) error {
	if errors.Is(err, errPassword) {
		return fmt.Errorf("it is encrypted, and %w", d.wrongPassword())
	}
	if what, isUnsupported := errors.AsType[unsupportedError](err); isUnsupported {
		return fmt.Errorf("it is encrypted with %s, which xbroker cannot read; replace it with the output of: "+
			"openssl pkey -provider legacy -provider default -aes256 -in {file}", string(what))
	}
	return err
}
