package keystore

import (
	"crypto/hmac"
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha3"
	"crypto/sha512"
	"crypto/x509/pkix"
	"fmt"
	"hash"
)

const oidPBMAC1 = "1.2.840.113549.1.5.14"

var digests = map[string]func() hash.Hash{
	"1.2.840.113549.2.5":      md5.New,
	"1.3.14.3.2.26":           sha1.New,
	"2.16.840.1.101.3.4.2.1":  sha256.New,
	"2.16.840.1.101.3.4.2.2":  sha512.New384,
	"2.16.840.1.101.3.4.2.3":  sha512.New,
	"2.16.840.1.101.3.4.2.4":  sha256.New224,
	"2.16.840.1.101.3.4.2.5":  sha512.New512_224,
	"2.16.840.1.101.3.4.2.6":  sha512.New512_256,
	"2.16.840.1.101.3.4.2.7":  func() hash.Hash { return sha3.New224() },
	"2.16.840.1.101.3.4.2.8":  func() hash.Hash { return sha3.New256() },
	"2.16.840.1.101.3.4.2.9":  func() hash.Hash { return sha3.New384() },
	"2.16.840.1.101.3.4.2.10": func() hash.Hash { return sha3.New512() },
}

type macData struct {
	Digest struct {
		Algorithm pkix.AlgorithmIdentifier
		Value     []byte
	}
	Salt       []byte
	Iterations int `asn1:"optional,default:1"`
}

// verify checks the MAC of a PKCS#12 store, if it has one.
func (d *decrypter) verify(mac macData, content []byte) error {
	if mac.Digest.Algorithm.Algorithm == nil {
		return nil
	}
	sum, err := d.newMAC(mac)
	if err != nil {
		return err
	}
	sum.Write(content)
	d.isVerified = hmac.Equal(sum.Sum(nil), mac.Digest.Value)
	if d.isVerified {
		return nil
	}
	if d.password != "" {
		return fmt.Errorf("%w, or the file is damaged", errPassword)
	}
	if d.isAbsent {
		return fmt.Errorf("it is protected, and %w", d.wrongPassword())
	}
	d.isAbsent = true
	return d.verify(mac, content)
}

func (d *decrypter) newMAC(mac macData) (hash.Hash, error) {
	algorithm := mac.Digest.Algorithm
	if algorithm.Algorithm.String() == oidPBMAC1 {
		return d.newPBMAC1(algorithm)
	}
	digest, isKnown := digests[algorithm.Algorithm.String()]
	if !isKnown {
		return nil, unsupported("the MAC " + algorithm.Algorithm.String())
	}
	secret, err := d.derivePKCS12(digest, forMAC, saltAndCount{mac.Salt, mac.Iterations}, digest().Size())
	if err != nil {
		return nil, err
	}
	return hmac.New(digest, secret), nil
}

// newPBMAC1 follows RFC 9579.
func (d *decrypter) newPBMAC1(algorithm pkix.AlgorithmIdentifier) (hash.Hash, error) {
	var s scheme
	if err := parse(algorithm.Parameters.FullBytes, &s); err != nil {
		return nil, err
	}
	digest, isKnown := hmacDigests[s.Use.Algorithm.String()]
	if !isKnown {
		return nil, unsupported("the MAC " + s.Use.Algorithm.String())
	}
	secret, err := d.derive(s.Derivation, statedSize)
	if err != nil {
		return nil, err
	}
	return hmac.New(digest, secret), nil
}
