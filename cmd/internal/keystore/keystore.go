// Package keystore reads keys and certificates in the forms that Java's keytool
// and OpenSSL write.
package keystore

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"

	"software.sslmate.com/src/go-pkcs12"
)

var jksMagic = []byte{0xfe, 0xed, 0xfe, 0xed}

func read(path string) (data []byte, isPEM bool, err error) {
	if data, err = os.ReadFile(path); bytes.HasPrefix(data, jksMagic) {
		err = fmt.Errorf("%[1]s is a JKS file; convert it with: keytool -importkeystore -srckeystore %[1]s -destkeystore %[1]s.p12 -deststoretype PKCS12", path)
	}
	return data, bytes.Contains(data, []byte("-----BEGIN ")), err
}

// Identity reads a private key with its chain of certificates.
func Identity(path, password string) (tls.Certificate, error) {
	data, isPEM, err := read(path)
	if err != nil {
		return tls.Certificate{}, err
	}
	if isPEM {
		return tls.X509KeyPair(data, data)
	}
	key, leaf, issuers, err := pkcs12.DecodeChain(data, password)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("%s: %w", path, err)
	}
	identity := tls.Certificate{PrivateKey: key, Leaf: leaf, Certificate: [][]byte{leaf.Raw}}
	for _, issuer := range issuers {
		identity.Certificate = append(identity.Certificate, issuer.Raw)
	}
	return identity, nil
}

// Trusted reads the certificates of a trust store, or those of a key store.
func Trusted(path, password string) (*x509.CertPool, error) {
	data, isPEM, err := read(path)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if isPEM {
		if !pool.AppendCertsFromPEM(data) {
			return nil, fmt.Errorf("%s holds no certificate", path)
		}
		return pool, nil
	}
	certificates, err := pkcs12.DecodeTrustStore(data, password)
	if err != nil {
		identity, identityErr := Identity(path, password)
		if identityErr != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		certificates = []*x509.Certificate{identity.Leaf}
	}
	for _, certificate := range certificates {
		pool.AddCert(certificate)
	}
	return pool, nil
}
