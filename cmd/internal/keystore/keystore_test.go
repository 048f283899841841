package keystore

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
	"software.sslmate.com/src/go-pkcs12"
)

// The files come from testdata/generate.sh.
const password = "changeit"

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// join returns the content of the fixtures in a list.
func join(names string) string {
	var all []byte
	for name := range strings.FieldsSeq(names) {
		all = append(all, must(os.ReadFile(filepath.Join("testdata", name)))...)
	}
	return string(all)
}

func write(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "store")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func certificateOf(name string) *x509.Certificate {
	block, _ := pem.Decode([]byte(join(name + ".crt")))
	return must(x509.ParseCertificate(block.Bytes))
}

func namesIn(chain [][]byte) string {
	var names []string
	for _, der := range chain {
		names = append(names, must(x509.ParseCertificate(der)).Subject.CommonName)
	}
	return strings.Join(names, " ")
}

func wantBroker(t *testing.T, what, content, password string) {
	t.Helper()
	identity, err := Identity(write(t, content), password)
	if err != nil {
		t.Errorf("%s: %v", what, err)
		return
	}
	public := identity.PrivateKey.(*ecdsa.PrivateKey).PublicKey
	sameKey := public.Equal(certificateOf("broker").PublicKey)
	if got := namesIn(identity.Certificate); got != "broker issuer root" || !sameKey {
		t.Errorf("%s: the chain is %q; the key is the broker's: %v", what, got, sameKey)
	}
}

const chain = " broker.crt issuer.crt root.crt "

func TestEachFormOfAKeyStoreGivesTheKeysOwnChain(t *testing.T) {
	stores := "openssl legacy rc2-128 des3 plain no-mac mixed mixed-java8 dsa-beside " +
		"mac-md5 mac-sha224 mac-sha384 mac-sha512 mac-sha512-256 mac-sha3-256"
	for name := range strings.FieldsSeq(stores) {
		wantBroker(t, name, join(name+".p12"), password)
	}
	wantBroker(t, "an empty password", join("empty-password.p12"), "")
	wantBroker(t, "a password beyond ASCII", join("umlaut-password.p12"), "grün🔑")
	wantBroker(t, "a line break at the end", join("openssl.p12")+"\n", password)
	for name := range strings.FieldsSeq("broker aes des3 traditional scrypt pbe-3des") {
		wantBroker(t, name, join(chain+name+".key"), password)
	}

	plain := join("broker.key" + chain)
	utf16 := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder()
	for what, content := range map[string]string{
		"any order":          join("peer.crt root.crt issuer.crt broker.key root.crt broker.crt"),
		"byte-order marks":   strings.ReplaceAll(plain, pemStart, "\ufeff"+pemStart),
		"UTF-16":             must(utf16.String(strings.ReplaceAll(plain, "\n", "\r\n"))),
		"indented":           strings.ReplaceAll(plain, "\n", "\n    "),
		"no last line break": strings.ReplaceAll(plain, "\n"+pemStart, pemStart),
		"remarks":            strings.ReplaceAll(plain, pemStart, "Bag Attributes\n  friendlyName: gr\xfcn\n"+pemStart),
	} {
		wantBroker(t, what, content, "")
	}
}

func TestTheStoresOfGoPKCS12AreRead(t *testing.T) {
	identity := must(Identity("testdata/openssl.p12", password))
	issuers := []*x509.Certificate{certificateOf("root"), certificateOf("issuer")}
	for name, encoder := range map[string]*pkcs12.Encoder{"RC2": pkcs12.LegacyRC2, "PBMAC1": pkcs12.Modern2026} {
		content := must(encoder.Encode(identity.PrivateKey, identity.Leaf, issuers, password))
		wantBroker(t, name, string(content), password)
	}
	content := must(pkcs12.Passwordless.Encode(identity.PrivateKey, identity.Leaf, issuers, ""))
	wantBroker(t, "no MAC", string(content), "")
}

func TestAnExpiredCertificateYieldsToItsRenewal(t *testing.T) {
	identity := must(Identity("testdata/openssl.p12", password))
	template := &x509.Certificate{NotAfter: time.Now().Add(-time.Hour)}
	der := must(x509.CreateCertificate(rand.Reader, template, template, identity.Leaf.PublicKey, identity.PrivateKey))
	expired := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	wantBroker(t, "renewed", string(expired)+join("broker.key"+chain), "")
}

func TestAStoreThatCannotBeUsedIsRefusedWithItsCause(t *testing.T) {
	whole := join("broker.key" + chain)
	for _, c := range []struct{ content, password, cause, cure string }{
		{"", "", "is empty", ""},
		{"hello", "", "neither PKCS#12 nor PEM", ""},
		{strings.Repeat(" ", maxFileBytes+1), "", "more than 8388608 bytes", ""},
		{strings.Repeat(pemStart, 20_000), "", "more than 10100 PEM blocks", ""},
		{strings.Repeat(join("broker.key"), maxKeys+1), "", "more than 100 keys", ""},
		{join("old.jks"), password, "a JKS file", "keytool -importkeystore"},
		{join("old.jceks"), password, "a JCEKS file", "keytool -importkeystore"},
		{join("openssl.p12"), "wrong", "the password is wrong", ""},
		{join("openssl.p12"), "", "no password is given", ""},
		{join("no-mac.p12"), "wrong", "the password is wrong", ""},
		{join("openssl.p12")[:500], password, "cut short", ""},
		{"\x30\x80\x02\x01\x03", password, "BER", "openssl pkcs12"},
		{join("mac-sm3.p12"), password, "the MAC 1.2.156.10197.1.401", "openssl pkcs12"},
		{join("camellia.p12"), password, "the cipher 1.2.392", "openssl pkcs12"},
		{join("dsa.p12"), password, `the key "old" cannot be used: it is DSA`, "-keyalg RSA"},
		{join("trust.p12"), password, "no private key", ""},
		{join("several.p12"), password, "the keys of CN=client and CN=other and CN=broker", "-srcalias"},
		{join("key.der"), "", "it is DER", "openssl pkey -inform DER"},
		{join("der.p7b"), "", "PKCS#7", "-inform DER"},
		{join("broker.key pem.p7b"), "", "PKCS#7", "openssl pkcs7"},
		{join(chain), "", "no private key", "cat KEY"},
		{join("broker.key"), "", "no certificate", "cat "},
		{join("peer.key" + chain), "", "no certificate fits the key", "-pubkey"},
		{join("other.key other.crt peer.key" + chain), "", "no certificate fits key 2", ""},
		{whole[:len(whole)-100], "", "certificate 3 cannot be read: its PEM block is cut short", ""},
		{whole + join("other.key")[:100], "", "key 2 cannot be used: its PEM block is cut short", ""},
		{join("aes.key" + chain), "", "it is encrypted, and no password is given", ""},
		{join("aes.key" + chain), "wrong", "it is encrypted, and the password is wrong", ""},
		{join("traditional.key" + chain), "wrong", "it is encrypted, and the password is wrong", ""},
		{join("pbe-md5.key" + chain), password, "it is encrypted with the cipher", "openssl pkey"},
		{join("ed448.key" + chain), "", "it is Ed448", "-newkey"},
		{join("short.key" + chain), "", "RSA of only 512 bits", "-newkey"},
		{join("secp256k1.key" + chain), "", "EC on a curve other", "-newkey"},
	} {
		path := write(t, c.content)
		_, err := Identity(path, c.password)
		if err == nil {
			t.Errorf("%s: no error", c.cause)
			continue
		}
		for _, part := range []string{path, c.cause, c.cure} {
			if !strings.Contains(err.Error(), part) {
				t.Errorf("%q is missing from: %v", part, err)
			}
		}
	}
}

func TestASecondPasswordIsNamedAsSuch(t *testing.T) {
	d := &decrypter{password: "that of a MAC", isVerified: true}
	s := new(store)
	if err := s.readBinary([]byte(join("no-mac.p12")), d); err != nil { // its certificates are not encrypted
		t.Fatal(err)
	}
	_, err := s.identities()
	if err == nil || !strings.Contains(err.Error(), "another password than the store's") {
		t.Errorf("got %v", err)
	}
}

func TestTheHashingForAFileIsBounded(t *testing.T) {
	d := &decrypter{password: password, rounds: maxRounds - 3000} // enough for the MAC, but not for the certificates
	err := new(store).readBinary([]byte(join("openssl.p12")), d)
	if err == nil || !strings.Contains(err.Error(), "rounds of hashing") {
		t.Errorf("got %v", err)
	}
}

func TestWhatAStoreVouchesFor(t *testing.T) {
	for files, names := range map[string]string{
		"trust.p12":                 "root peer",
		"mixed.p12":                 "peer broker",
		"mixed-java8.p12":           "peer broker",
		"openssl.p12":               "broker",
		"camellia.p12":              "broker",
		"no-keys.p12":               "root issuer",
		"root.der":                  "root",
		"trusted.pem rejected.pem":  "root",
		"peer.crt aes.key root.crt": "peer root",
	} {
		want := x509.NewCertPool()
		for name := range strings.FieldsSeq(names) {
			want.AddCert(certificateOf(name))
		}
		got, err := Trusted(write(t, join(files)), password)
		if err != nil || !got.Equal(want) {
			t.Errorf("%s does not vouch for just %s: %v", files, names, err)
		}
	}
	for files, cause := range map[string]string{"broker.key": "no certificate", "pem.p7b": "openssl pkcs7"} {
		if _, err := Trusted(write(t, join(files)), ""); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s gave %v", files, err)
		}
	}
}

// shown returns the name in the certificate that a server shows to a client.
func shown(t *testing.T, identities []tls.Certificate, client *tls.Config) string {
	choose := func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) { return Choose(identities, hello), nil }
	listener := must(tls.Listen("tcp", "127.0.0.1:0", &tls.Config{GetCertificate: choose}))
	defer func() { _ = listener.Close() }()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_ = conn.(*tls.Conn).Handshake() // the client sees a failure too
			_ = conn.Close()
		}
	}()
	client.InsecureSkipVerify = true
	conn, err := tls.Dial("tcp", listener.Addr().String(), client)
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	return conn.ConnectionState().PeerCertificates[0].Subject.CommonName
}

func TestOfSeveralKeysAClientGetsTheOneForIt(t *testing.T) {
	onlyRSA := []uint16{tls.TLS_ECDHE_RSA_WITH_AES_128_GCM_SHA256}
	pem := write(t, join("peer.key peer.crt other.key other.crt broker.key"+chain))
	for _, path := range []string{"testdata/several.p12", pem} {
		identities := must(Identities(path, password))
		for _, c := range []struct {
			client *tls.Config
			want   string
		}{
			{&tls.Config{}, "broker"},
			{&tls.Config{ServerName: "other.test"}, "other"},
			{&tls.Config{ServerName: "unknown.test"}, "other"},
			{&tls.Config{MaxVersion: tls.VersionTLS12, CipherSuites: onlyRSA}, "other"},
		} {
			if got := shown(t, identities, c.client); got != c.want {
				t.Errorf("%s: a client of %q got %s, want %s", path, c.client.ServerName, got, c.want)
			}
		}
	}
}

func FuzzRead(f *testing.F) {
	for name := range strings.FieldsSeq("plain.p12 no-mac.p12 legacy.p12 aes.key trusted.pem") {
		f.Add([]byte(join(name)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		s := new(store)
		if s.read(data, password) != nil {
			return
		}
		identities, _ := s.identities()
		for _, identity := range identities {
			if !bytes.Equal(identity.Certificate[0], identity.Leaf.Raw) {
				t.Error("the chain does not start with the leaf")
			}
		}
	})
}
