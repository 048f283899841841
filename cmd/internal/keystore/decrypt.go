package keystore

import (
	"bytes"
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/des"
	"crypto/sha1"
	"crypto/x509/pkix"
	"encoding/asn1"
	"errors"
)

const oidPBES2 = "1.2.840.113549.1.5.13"

var errPassword = errors.New("the password is wrong")

// decrypter applies a password to the parts of one file.
type decrypter struct {
	password string
	// isAbsent tells no password from an empty one, which PKCS#12 encodes differently.
	isAbsent bool
	// isVerified is set once a MAC has shown the password to be the store's.
	isVerified bool
	// rounds counts the hashing so far.
	rounds int
}

func (d *decrypter) wrongPassword() error {
	if d.password == "" {
		return errors.New("no password is given")
	}
	return errPassword
}

type blockCipher struct {
	keyBytes int
	make     func(key []byte) (cipher.Block, error)
}

// pbes2Ciphers run in CBC mode, as do pkcs12Ciphers, which were the default of Java 8 and OpenSSL 1.
var (
	pbes2Ciphers = map[string]blockCipher{
		"2.16.840.1.101.3.4.1.2":  {16, aes.NewCipher},
		"2.16.840.1.101.3.4.1.22": {24, aes.NewCipher},
		"2.16.840.1.101.3.4.1.42": {32, aes.NewCipher},
		"1.2.840.113549.3.7":      {24, des.NewTripleDESCipher},
	}
	pkcs12Ciphers = map[string]blockCipher{
		"1.2.840.113549.1.12.1.3": {24, des.NewTripleDESCipher},
		"1.2.840.113549.1.12.1.5": {16, newRC2},
		"1.2.840.113549.1.12.1.6": {5, newRC2},
	}
)

// scheme is the parameters of PBES2 and of PBMAC1.
type scheme struct{ Derivation, Use pkix.AlgorithmIdentifier }

// openKey reads an encrypted PKCS#8 key.
func (d *decrypter) openKey(der []byte) (crypto.Signer, error) {
	var encrypted struct {
		Algorithm pkix.AlgorithmIdentifier
		Data      []byte
	}
	if err := parse(der, &encrypted); err != nil {
		return nil, err
	}
	plain, err := d.decrypt(encrypted.Algorithm, encrypted.Data)
	if err != nil {
		return nil, err
	}
	return parseKey(plain)
}

// decrypt returns an ASN.1 sequence, or errPassword if the result is none.
func (d *decrypter) decrypt(algorithm pkix.AlgorithmIdentifier, data []byte) ([]byte, error) {
	prepare := d.pkcs12Cipher
	if algorithm.Algorithm.String() == oidPBES2 {
		prepare = d.pbes2Cipher
	}
	block, iv, err := prepare(algorithm)
	if err != nil {
		return nil, err
	}
	width := block.BlockSize()
	if len(iv) != width || len(data) == 0 || len(data)%width != 0 {
		return nil, errMalformed
	}
	padded := make([]byte, len(data))
	cipher.NewCBCDecrypter(block, iv).CryptBlocks(padded, data)
	count := padded[len(padded)-1]
	plain, isPadded := bytes.CutSuffix(padded, bytes.Repeat([]byte{count}, int(count)))
	if !isPadded || !isOneSequence(plain) {
		return nil, errPassword
	}
	return plain, nil
}

// isOneSequence catches the wrong passwords that give a valid padding by chance.
func isOneSequence(der []byte) bool {
	var items []asn1.RawValue
	rest, err := asn1.Unmarshal(der, &items)
	return err == nil && len(rest) == 0
}

func (d *decrypter) pbes2Cipher(algorithm pkix.AlgorithmIdentifier) (block cipher.Block, iv []byte, err error) {
	var s scheme
	if err := parse(algorithm.Parameters.FullBytes, &s); err != nil {
		return nil, nil, err
	}
	c, isKnown := pbes2Ciphers[s.Use.Algorithm.String()]
	if !isKnown {
		return nil, nil, unsupported("the cipher " + s.Use.Algorithm.String())
	}
	secret, err := d.derive(s.Derivation, c.keyBytes)
	if err != nil {
		return nil, nil, err
	}
	block, err = c.make(secret)
	return block, s.Use.Parameters.Bytes, err
}

func (d *decrypter) pkcs12Cipher(algorithm pkix.AlgorithmIdentifier) (block cipher.Block, iv []byte, err error) {
	c, isKnown := pkcs12Ciphers[algorithm.Algorithm.String()]
	if !isKnown {
		return nil, nil, unsupported("the cipher " + algorithm.Algorithm.String())
	}
	var p saltAndCount
	if err := parse(algorithm.Parameters.FullBytes, &p); err != nil {
		return nil, nil, err
	}
	secret, err := d.derivePKCS12(sha1.New, forKey, p, c.keyBytes)
	if err != nil {
		return nil, nil, err
	}
	block, err = c.make(secret)
	if err != nil {
		return nil, nil, err
	}
	iv, err = d.derivePKCS12(sha1.New, forIV, p, block.BlockSize())
	return block, iv, err
}
