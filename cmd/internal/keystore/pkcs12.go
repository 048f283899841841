package keystore

import (
	"crypto"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"

	"golang.org/x/text/encoding/unicode"
)

// This file walks the structures of RFC 7292. The go-pkcs12 library reads a store of one key or of trusted
// certificates alone, and does not tell which certificate belongs to a key or is trusted.

const (
	oidData          = "1.2.840.113549.1.7.1"
	oidEncryptedData = "1.2.840.113549.1.7.6"
	oidKeyBag        = "1.2.840.113549.1.12.10.1.1"
	oidShroudedBag   = "1.2.840.113549.1.12.10.1.2"
	oidCertBag       = "1.2.840.113549.1.12.10.1.3"
	oidFriendlyName  = "1.2.840.113549.1.9.20"
	oidLocalKeyID    = "1.2.840.113549.1.9.21"
	oidJavaTrusted   = "2.16.840.1.113894.746875.1.1"
)

type pfx struct {
	Version int
	Safes   contentInfo
	MAC     macData `asn1:"optional"`
}

type contentInfo struct {
	Type    asn1.ObjectIdentifier
	Content asn1.RawValue `asn1:"tag:0,explicit"`
}

type encryptedData struct {
	Version int
	Info    struct {
		Type      asn1.ObjectIdentifier
		Algorithm pkix.AlgorithmIdentifier
		Content   []byte `asn1:"tag:0"`
	}
}

type bag struct {
	Type       asn1.ObjectIdentifier
	Value      asn1.RawValue `asn1:"tag:0,explicit"`
	Attributes []struct {
		Type   asn1.ObjectIdentifier
		Values asn1.RawValue
	} `asn1:"set,optional"`
}

// attribute returns the bytes of an attribute's first value.
func (b bag) attribute(oid string) (value string, isSet bool) {
	for _, a := range b.Attributes {
		var first asn1.RawValue
		if a.Type.String() == oid && parse(a.Values.Bytes, &first) == nil {
			return string(first.Bytes), true
		}
	}
	return "", false
}

var utf16 = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)

func (b bag) alias() string {
	encoded, _ := b.attribute(oidFriendlyName)
	alias, _ := utf16.NewDecoder().String(encoded) // it only names an entry in messages
	return alias
}

func (s *store) readPKCS12(container pfx, d *decrypter) error {
	if container.Safes.Type.String() != oidData {
		return unsupported("a signature in place of a password")
	}
	var content []byte
	if err := parse(container.Safes.Content.Bytes, &content); err != nil {
		return err
	}
	if err := d.verify(container.MAC, content); err != nil {
		return err
	}
	var safes []contentInfo
	if err := parse(content, &safes); err != nil {
		return err
	}
	for _, safe := range safes {
		bags, err := openSafe(safe, d)
		if err != nil {
			return advisePKCS12(err, d)
		}
		for _, b := range bags {
			s.addBag(b, d)
		}
	}
	// OpenSSL marks nothing as trusted, and a store without keys has no other purpose.
	if len(s.keys) == 0 {
		for i := range s.certificates {
			s.certificates[i].isTrusted = true
		}
	}
	return nil
}

func openSafe(safe contentInfo, d *decrypter) ([]bag, error) {
	var content []byte
	var err error
	switch safe.Type.String() {
	case oidData:
		err = parse(safe.Content.Bytes, &content)
	case oidEncryptedData:
		content, err = decryptSafe(safe, d)
	default:
		err = unsupported("content of the type " + safe.Type.String())
	}
	if err != nil {
		return nil, err
	}
	var bags []bag
	err = parse(content, &bags)
	return bags, err
}

func decryptSafe(safe contentInfo, d *decrypter) ([]byte, error) {
	var encrypted encryptedData
	if err := parse(safe.Content.Bytes, &encrypted); err != nil {
		return nil, err
	}
	return d.decrypt(encrypted.Info.Algorithm, encrypted.Info.Content)
}

// addBag skips what TLS has no use for, such as secret keys.
func (s *store) addBag(b bag, d *decrypter) {
	id, _ := b.attribute(oidLocalKeyID)
	switch b.Type.String() {
	case oidKeyBag:
		s.keys = append(s.keys, key{b.alias(), id, func() (crypto.Signer, error) { return parseKey(b.Value.Bytes) }})
	case oidShroudedBag:
		s.keys = append(s.keys, key{b.alias(), id, func() (crypto.Signer, error) { return openShrouded(b, d) }})
	case oidCertBag:
		var wrapped struct {
			Type asn1.ObjectIdentifier
			DER  []byte `asn1:"tag:0,explicit"`
		}
		if err := parse(b.Value.Bytes, &wrapped); err != nil {
			s.addUnreadable(err)
			return
		}
		_, isTrusted := b.attribute(oidJavaTrusted)
		s.addCertificate(wrapped.DER, id, isTrusted)
	}
}

func openShrouded(b bag, d *decrypter) (crypto.Signer, error) {
	signer, err := d.openKey(b.Value.Bytes)
	return signer, advisePKCS12(err, d)
}

// advisePKCS12 words the failure to decrypt a part of a store.
func advisePKCS12(err error, d *decrypter) error {
	if !errors.Is(err, errPassword) {
		return err
	}
	if !d.isVerified {
		return d.wrongPassword()
	}
	return errors.New("it is encrypted with another password than the store's; export it again with one for both, " +
		"which for keytool -importkeystore means a -destkeypass that equals -deststorepass")
}
