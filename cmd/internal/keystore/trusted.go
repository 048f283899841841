package keystore

import (
	"crypto/x509"
	"errors"
)

// Trusted reads the certificates that a file vouches for. In PEM, and in PKCS#12 without keys, these are all. Otherwise
// they are the trusted entries and each key's own certificate, as in Java, but not the issuers in a key's chain.
func Trusted(path, password string) (*x509.CertPool, error) {
	s, err := load(path, password)
	if err != nil {
		return nil, err
	}
	s.trustOwnCertificates()
	pool := x509.NewCertPool()
	isEmpty := true
	for _, c := range s.certificates {
		if c.isTrusted {
			pool.AddCert(c.Certificate)
			isEmpty = false
		}
	}
	if isEmpty && len(s.unreadable) > 0 {
		return nil, explain(path, s.unreadable[0])
	}
	if isEmpty {
		return nil, explain(path, errors.New("it holds no certificate to trust"))
	}
	s.warn(s.unreadable)
	return pool, nil
}

func (s *store) trustOwnCertificates() {
	for _, k := range s.keys {
		isOwn := func(c certificate) bool { return c.keyID == k.id }
		if k.id == "" {
			signer, err := k.open()
			isOwn = func(c certificate) bool { return err == nil && fits(signer, c) }
		}
		for i, c := range s.certificates {
			if isOwn(c) {
				s.certificates[i].isTrusted = true
			}
		}
	}
}
