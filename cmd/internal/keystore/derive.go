package keystore

import (
	"bytes"
	"crypto/pbkdf2"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"crypto/x509/pkix"
	"fmt"
	"hash"
	"slices"

	"golang.org/x/crypto/scrypt"
)

const (
	oidPBKDF2 = "1.2.840.113549.1.5.12"
	oidScrypt = "1.3.6.1.4.1.11591.4.11"

	// maxRounds bounds the hashing for one file to seconds. The tools' defaults are 10,000 for each entry, or fewer.
	maxRounds = 20_000_000
	// maxScryptBlocks allows 128 MiB.
	maxScryptBlocks = 1 << 20

	// statedSize asks for a secret of the size that the parameters state, within these bounds.
	statedSize     = 0
	minSecretBytes = 20
	maxSecretBytes = 64
)

var hmacDigests = map[string]func() hash.Hash{
	"":                    sha1.New, // the default
	"1.2.840.113549.2.7":  sha1.New,
	"1.2.840.113549.2.8":  sha256.New224,
	"1.2.840.113549.2.9":  sha256.New,
	"1.2.840.113549.2.10": sha512.New384,
	"1.2.840.113549.2.11": sha512.New,
	"1.2.840.113549.2.12": sha512.New512_224,
	"1.2.840.113549.2.13": sha512.New512_256,
}

// spend counts rounds of hashing against the file's limit.
func (d *decrypter) spend(rounds int) error {
	if rounds < 1 {
		return errMalformed
	}
	if rounds > maxRounds-d.rounds {
		return fmt.Errorf("its password takes more than %d rounds of hashing; write it again with fewer", maxRounds)
	}
	d.rounds += rounds
	return nil
}

// derive turns the password into a secret, by PBKDF2 or scrypt.
func (d *decrypter) derive(how pkix.AlgorithmIdentifier, size int) ([]byte, error) {
	switch how.Algorithm.String() {
	case oidPBKDF2:
		return d.derivePBKDF2(how.Parameters.FullBytes, size)
	case oidScrypt:
		return d.deriveScrypt(how.Parameters.FullBytes, size)
	default:
		return nil, unsupported("the key derivation " + how.Algorithm.String())
	}
}

func (d *decrypter) derivePBKDF2(parameters []byte, size int) ([]byte, error) {
	var p struct {
		Salt       []byte
		Iterations int
		Size       int                      `asn1:"optional"`
		HMAC       pkix.AlgorithmIdentifier `asn1:"optional"`
	}
	if err := parse(parameters, &p); err != nil {
		return nil, err
	}
	digest, isKnown := hmacDigests[p.HMAC.Algorithm.String()]
	if !isKnown {
		return nil, unsupported("the HMAC " + p.HMAC.Algorithm.String())
	}
	if size == statedSize {
		size = p.Size
		if size < minSecretBytes || size > maxSecretBytes {
			return nil, errMalformed
		}
	}
	if err := d.spend(p.Iterations); err != nil {
		return nil, err
	}
	return pbkdf2.Key(digest, d.password, p.Salt, p.Iterations, size)
}

func (d *decrypter) deriveScrypt(parameters []byte, size int) ([]byte, error) {
	var p struct {
		Salt                   []byte
		Cost, Blocks, Parallel int
	}
	if err := parse(parameters, &p); err != nil {
		return nil, err
	}
	if size == statedSize || min(p.Cost, p.Blocks, p.Parallel) < 1 {
		return nil, errMalformed
	}
	if p.Cost > maxScryptBlocks/p.Blocks/p.Parallel {
		return nil, unsupported("scrypt over more than 128 MiB")
	}
	if err := d.spend(p.Cost * p.Blocks * p.Parallel); err != nil {
		return nil, err
	}
	return scrypt.Key([]byte(d.password), p.Salt, p.Cost, p.Blocks, p.Parallel, size)
}

// The purposes of a secret in PKCS#12.
const (
	forKey = 1
	forIV  = 2
	forMAC = 3
)

type saltAndCount struct {
	Salt       []byte
	Iterations int
}

// derivePKCS12 follows appendix B.2 of RFC 7292.
func (d *decrypter) derivePKCS12(digest func() hash.Hash, purpose byte, p saltAndCount, size int) ([]byte, error) {
	password, err := utf16.NewEncoder().Bytes([]byte(d.password + "\x00"))
	if err != nil {
		return nil, err
	}
	if d.isAbsent {
		password = nil
	}
	h := digest()
	width := h.BlockSize()
	input := slices.Concat(fillBlocks(p.Salt, width), fillBlocks(password, width))
	var secret []byte
	for len(secret) < size {
		if err := d.spend(p.Iterations); err != nil {
			return nil, err
		}
		sum := slices.Concat(bytes.Repeat([]byte{purpose}, width), input)
		for range p.Iterations {
			h.Reset()
			h.Write(sum)
			sum = h.Sum(sum[:0])
		}
		secret = append(secret, sum...)
		addend := fillBlocks(sum, width)
		for block := range slices.Chunk(input, width) {
			addPlusOne(block, addend)
		}
	}
	return secret[:size], nil
}

// fillBlocks repeats a pattern up to the end of its last block.
func fillBlocks(pattern []byte, width int) []byte {
	filled := make([]byte, (len(pattern)+width-1)/width*width)
	for i := range filled {
		filled[i] = pattern[i%len(pattern)]
	}
	return filled
}

// addPlusOne adds big-endian numbers of one length, and drops the last carry.
func addPlusOne(sum, addend []byte) {
	carry := 1
	for i := range slices.Backward(sum) {
		carry += int(sum[i]) + int(addend[i])
		sum[i] = byte(carry)
		carry >>= 8
	}
}
