package keystore

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// maxChain is more certificates than any peer follows.
const maxChain = 16

// Identity reads the one private key of a file, with its chain of certificates.
func Identity(path, password string) (tls.Certificate, error) {
	all, err := Identities(path, password)
	if err != nil {
		return tls.Certificate{}, err
	}
	if len(all) == 1 {
		return all[0], nil
	}
	var subjects []string
	for _, identity := range all {
		subjects = append(subjects, identity.Leaf.Subject.String())
	}
	return tls.Certificate{}, explain(path, fmt.Errorf("it has the keys of %s, and only one can be used; from PKCS#12 "+
		"take one out with: keytool -importkeystore -srckeystore {file} -srcalias ALIAS -destkeystore one.p12",
		strings.Join(subjects, " and ")))
}

// Identities reads each private key with a certificate that fits it, and that certificate's issuers. Those that are
// valid now come first. The key of an authority that has issued another's certificate is left out.
func Identities(path, password string) ([]tls.Certificate, error) {
	s, err := load(path, password)
	if err != nil {
		return nil, err
	}
	all, err := s.identities()
	if err != nil {
		return nil, explain(path, err)
	}
	all = withoutIssuers(all)
	slices.SortStableFunc(all, func(a, b tls.Certificate) int {
		return preferTrue(isCurrent(a.Leaf), isCurrent(b.Leaf))
	})
	return all, nil
}

func (s *store) identities() ([]tls.Certificate, error) {
	if len(s.keys) == 0 {
		return nil, errors.New("it holds no private key; name the store that does, " +
			"or join the two PEM files with: cat KEY {file} >store.pem")
	}
	// A file that is still being written must not pass for a whole one.
	if i := slices.IndexFunc(s.unreadable, isDamage); i >= 0 {
		return nil, s.unreadable[i]
	}
	var all []tls.Certificate
	var unusable []error
	for i, k := range s.keys {
		signer, err := k.open()
		if err != nil {
			unusable = append(unusable, fmt.Errorf("%s cannot be used: %w", s.nameOfKey(i), err))
			continue
		}
		leaf := s.leafOf(k, signer)
		if leaf == nil {
			return nil, s.whyNoLeaf(s.nameOfKey(i))
		}
		all = append(all, tls.Certificate{PrivateKey: signer, Leaf: leaf, Certificate: s.chainOf(leaf)})
	}
	if i := slices.IndexFunc(unusable, isDamage); i >= 0 {
		return nil, unusable[i]
	}
	if len(all) == 0 {
		return nil, unusable[0]
	}
	s.warn(slices.Concat(unusable, s.unreadable))
	return all, nil
}

func isDamage(err error) bool { return errors.Is(err, errDamagedPEM) }

func (s *store) nameOfKey(i int) string {
	switch {
	case s.keys[i].alias != "":
		return fmt.Sprintf("the key %.80q", s.keys[i].alias)
	case len(s.keys) > 1:
		return fmt.Sprintf("key %d", i+1)
	default:
		return "the key"
	}
}

// leafOf returns nil if no certificate fits. Of several it takes the key's own entry, and then one that is valid now.
func (s *store) leafOf(k key, signer crypto.Signer) *x509.Certificate {
	fitting := slices.DeleteFunc(slices.Clone(s.certificates), func(c certificate) bool { return !fits(signer, c) })
	if len(fitting) == 0 {
		return nil
	}
	return slices.MinFunc(fitting, func(a, b certificate) int {
		byEntry := preferTrue(a.keyID == k.id, b.keyID == k.id)
		byTime := preferTrue(isCurrent(a.Certificate), isCurrent(b.Certificate))
		return cmp.Or(byEntry, byTime)
	}).Certificate
}

func (s *store) whyNoLeaf(keyName string) error {
	switch {
	case len(s.unreadable) > 0:
		return s.unreadable[0]
	case len(s.certificates) == 0:
		return errors.New("it holds a key but no certificate; join the two PEM files with: " +
			"cat {file} CERTIFICATE >store.pem")
	default:
		return fmt.Errorf("no certificate fits %s; the first, of %s, was issued for another key. Put in the key's own, "+
			"for which `openssl x509 -pubkey -noout` prints what `openssl pkey -pubout` prints for the key",
			keyName, s.certificates[0].Subject)
	}
}

// chainOf lists a leaf and its issuers from the bottom up, whatever their order in the file.
func (s *store) chainOf(leaf *x509.Certificate) [][]byte {
	chain := []*x509.Certificate{leaf}
	for i := 0; i < len(chain); i++ {
		for _, c := range s.certificates {
			isNext := hasIssued(c.Certificate, chain[i]) && !slices.ContainsFunc(chain, c.Equal)
			if isNext && len(chain) < maxChain {
				chain = append(chain, c.Certificate)
			}
		}
	}
	encoded := make([][]byte, len(chain))
	for i, c := range chain {
		encoded[i] = c.Raw
	}
	return encoded
}

// hasIssued goes by names and key ids. Signatures are for the peer to check.
func hasIssued(issuer, c *x509.Certificate) bool {
	// The same name may be encoded in two ways.
	isNamed := bytes.Equal(issuer.RawSubject, c.RawIssuer) ||
		strings.EqualFold(issuer.Subject.String(), c.Issuer.String())
	if !isNamed || bytes.Equal(issuer.RawSubjectPublicKeyInfo, c.RawSubjectPublicKeyInfo) {
		return false
	}
	if len(issuer.SubjectKeyId) > 0 && len(c.AuthorityKeyId) > 0 {
		return bytes.Equal(issuer.SubjectKeyId, c.AuthorityKeyId)
	}
	isOwnIssuer := bytes.Equal(c.RawSubject, c.RawIssuer)
	return !isOwnIssuer
}

func withoutIssuers(all []tls.Certificate) []tls.Certificate {
	isIssuer := func(issuer tls.Certificate) bool {
		return slices.ContainsFunc(all, func(other tls.Certificate) bool {
			return slices.ContainsFunc(other.Certificate[1:], func(der []byte) bool {
				return bytes.Equal(der, issuer.Leaf.Raw)
			})
		})
	}
	others := slices.DeleteFunc(slices.Clone(all), isIssuer)
	if len(others) == 0 { // they have issued each other's
		return all
	}
	return others
}

func isCurrent(c *x509.Certificate) bool {
	now := time.Now()
	return !now.Before(c.NotBefore) && !now.After(c.NotAfter)
}

// preferTrue compares so that true sorts first.
func preferTrue(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	default:
		return 1
	}
}
