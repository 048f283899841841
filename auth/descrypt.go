package auth

import (
	"crypto/subtle"
	"strings"

	"github.com/tg123/go-htpasswd"
)

// desCrypt is a traditional Unix crypt(3) hash: two characters of salt, then a
// zero block encrypted 25 times with the password as the DES key. The salt
// alters the cipher, so crypto/des cannot serve. The tables are those of
// FIPS 46-3, which numbers bits from 1 at the most significant end.
type desCrypt string

const (
	cryptAlphabet = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
	cryptLength   = 13
	cryptRounds   = 25
)

func acceptDESCrypt(text string) (htpasswd.EncodedPasswd, error) {
	if len(text) != cryptLength || strings.Trim(text, cryptAlphabet) != "" {
		return nil, nil
	}
	return desCrypt(text), nil
}

func (h desCrypt) MatchesPassword(password string) bool {
	return subtle.ConstantTimeCompare(crypt(password, string(h[:2])), []byte(h)) == 1
}

func crypt(password, salt string) []byte {
	var key uint64
	for i := range min(len(password), 8) {
		key |= uint64(password[i]<<1) << (56 - 8*i)
	}
	subkeys := desSubkeys(key)

	// Salt bit i exchanges bits i and i+24 of the expanded half block.
	saltBits := strings.IndexByte(cryptAlphabet, salt[0]) | strings.IndexByte(cryptAlphabet, salt[1])<<6
	var exchange uint64
	for i := range 12 {
		exchange |= uint64(saltBits>>i&1) << (23 - i)
	}

	// The initial permutation of a zero block is zero, and between two
	// encryptions it cancels the final one.
	var left, right uint64
	for range cryptRounds {
		left, right = desEncrypt(left, right, &subkeys, exchange)
	}
	block := permute(left<<32|right, 64, desFinal)

	hash := []byte(salt)
	for range cryptLength - len(salt) {
		hash = append(hash, cryptAlphabet[block>>58])
		block <<= 6
	}
	return hash
}

// desEncrypt runs the sixteen rounds on the halves of a block, and returns them exchanged.
func desEncrypt(left, right uint64, subkeys *[16]uint64, exchange uint64) (uint64, uint64) {
	for _, subkey := range subkeys {
		mixed := left ^ desRound(right, subkey, exchange)
		left = right
		right = mixed
	}
	return right, left
}

func desSubkeys(key uint64) (subkeys [16]uint64) {
	const halfMask = 1<<28 - 1
	both := permute(key, 64, desKeyChoice1)
	c := both >> 28
	d := both & halfMask
	for i, n := range [16]int{1, 1, 2, 2, 2, 2, 2, 2, 1, 2, 2, 2, 2, 2, 2, 1} {
		c = (c<<n | c>>(28-n)) & halfMask
		d = (d<<n | d>>(28-n)) & halfMask
		subkeys[i] = permute(c<<28|d, 56, desKeyChoice2)
	}
	return subkeys
}

func desRound(half, subkey, exchange uint64) uint64 {
	// Each group of four bits is widened by its two neighbours, around the ends.
	wrapped := half&1<<33 | half<<1 | half>>31
	var expanded uint64
	for i := range 8 {
		expanded = expanded<<6 | wrapped>>(28-4*i)&0x3f
	}
	differing := (expanded>>24 ^ expanded) & exchange
	expanded ^= differing<<24 ^ differing ^ subkey

	var substituted uint64
	for i, box := range desBoxes {
		bits := expanded >> (42 - 6*i) & 0x3f
		row := bits>>4&2 | bits&1
		column := bits >> 1 & 0xf
		substituted = substituted<<4 | box[row]>>(60-4*column)&0xf
	}
	return permute(substituted, 32, desMix)
}

func permute(in uint64, width byte, table []byte) (out uint64) {
	for _, bit := range table {
		out = out<<1 | in>>(width-bit)&1
	}
	return out
}

// desBoxes holds each row of a substitution box as sixteen hex digits.
var desBoxes = [8][4]uint64{
	{0xe4d12fb83a6c5907, 0x0f74e2d1a6cb9538, 0x41e8d62bfc973a50, 0xfc8249175b3ea06d},
	{0xf18e6b34972dc05a, 0x3d47f28ec01a69b5, 0x0e7ba4d158c6932f, 0xd8a13f42b67c05e9},
	{0xa09e63f51dc7b428, 0xd709346a285ecbf1, 0xd6498f30b12c5ae7, 0x1ad069874fe3b52c},
	{0x7de3069a1285bc4f, 0xd8b56f03472c1ae9, 0xa690cb7df13e5284, 0x3f06a1d8945bc72e},
	{0x2c417ab6853fd0e9, 0xeb2c47d150fa3986, 0x421bad78f9c5630e, 0xb8c71e2d6f09a453},
	{0xc1af92680d34e75b, 0xaf427c9561de0b38, 0x9ef528c3704a1db6, 0x432c95fabe17608d},
	{0x4b2ef08d3c975a61, 0xd0b7491ae35c2f86, 0x14bdc37eaf680592, 0x6bd814a7950fe23c},
	{0xd2846fb1a93e50c7, 0x1fd8a374c56b0e92, 0x7b419ce206adf358, 0x21e74a8dfc90356b},
}

var (
	desKeyChoice1 = []byte{
		57, 49, 41, 33, 25, 17, 9, 1, 58, 50, 42, 34, 26, 18, 10, 2, 59, 51, 43, 35, 27, 19, 11, 3, 60, 52, 44, 36,
		63, 55, 47, 39, 31, 23, 15, 7, 62, 54, 46, 38, 30, 22, 14, 6, 61, 53, 45, 37, 29, 21, 13, 5, 28, 20, 12, 4,
	}
	desKeyChoice2 = []byte{
		14, 17, 11, 24, 1, 5, 3, 28, 15, 6, 21, 10, 23, 19, 12, 4, 26, 8, 16, 7, 27, 20, 13, 2,
		41, 52, 31, 37, 47, 55, 30, 40, 51, 45, 33, 48, 44, 49, 39, 56, 34, 53, 46, 42, 50, 36, 29, 32,
	}
	desMix = []byte{
		16, 7, 20, 21, 29, 12, 28, 17, 1, 15, 23, 26, 5, 18, 31, 10,
		2, 8, 24, 14, 32, 27, 3, 9, 19, 13, 30, 6, 22, 11, 4, 25,
	}
	desFinal = []byte{
		40, 8, 48, 16, 56, 24, 64, 32, 39, 7, 47, 15, 55, 23, 63, 31,
		38, 6, 46, 14, 54, 22, 62, 30, 37, 5, 45, 13, 53, 21, 61, 29,
		36, 4, 44, 12, 52, 20, 60, 28, 35, 3, 43, 11, 51, 19, 59, 27,
		34, 2, 42, 10, 50, 18, 58, 26, 33, 1, 41, 9, 49, 17, 57, 25,
	}
)
