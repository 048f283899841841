package keystore

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
	"fmt"
)

// minRSABits is the least that Go signs with.
const minRSABits = 1024

const otherCurve = "EC on a curve other than the named P-256, P-384 and P-521"

// unfitAlgorithms are the kinds of key that tools write and Go's TLS does not take.
var unfitAlgorithms = map[string]string{
	"1.2.840.10040.4.1":     "DSA",
	"1.2.840.113549.1.1.10": "RSA-PSS",
	"1.2.840.10045.2.1":     otherCurve,
	"1.3.101.110":           "X25519",
	"1.3.101.111":           "X448",
	"1.3.101.113":           "Ed448",
}

func unfitKey(kind string) error {
	return fmt.Errorf("it is %s, which xbroker's TLS cannot use; make a new key with "+
		"keytool -genkeypair -keyalg RSA, or with openssl req -newkey rsa:3072", kind)
}

// parseKey reads PKCS#8, PKCS#1 or SEC 1.
func parseKey(der []byte) (crypto.Signer, error) {
	if parsed, err := x509.ParsePKCS8PrivateKey(der); err == nil {
		return fitForTLS(parsed, der)
	}
	if parsed, err := x509.ParsePKCS1PrivateKey(der); err == nil {
		return fitForTLS(parsed, der)
	}
	if parsed, err := x509.ParseECPrivateKey(der); err == nil {
		return fitForTLS(parsed, der)
	}
	return nil, whyUnfit(der)
}

func fitForTLS(parsed any, der []byte) (crypto.Signer, error) {
	switch k := parsed.(type) {
	case *rsa.PrivateKey:
		if k.N.BitLen() < minRSABits {
			return nil, unfitKey(fmt.Sprintf("RSA of only %d bits", k.N.BitLen()))
		}
		return k, nil
	case *ecdsa.PrivateKey:
		if k.Curve == elliptic.P224() {
			return nil, unfitKey(otherCurve)
		}
		return k, nil
	case ed25519.PrivateKey:
		return k, nil
	default:
		return nil, whyUnfit(der)
	}
}

func whyUnfit(der []byte) error {
	var sec1 struct {
		Version int
		Key     []byte
	}
	if parse(der, &sec1) == nil {
		return unfitKey(otherCurve)
	}
	var pkcs8 struct {
		Version   int
		Algorithm pkix.AlgorithmIdentifier
	}
	if parse(der, &pkcs8) != nil || pkcs8.Algorithm.Algorithm.Equal(oidRSA) {
		return errors.New("it is damaged; check it with: openssl pkey -check -noout -in {file}")
	}
	algorithm := pkcs8.Algorithm.Algorithm.String()
	if kind, isKnown := unfitAlgorithms[algorithm]; isKnown {
		return unfitKey(kind)
	}
	return unfitKey("of the algorithm " + algorithm)
}

var oidRSA = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 1, 1}

func fits(signer crypto.Signer, c certificate) bool {
	public, canCompare := signer.Public().(interface{ Equal(crypto.PublicKey) bool })
	return canCompare && public.Equal(c.PublicKey)
}
