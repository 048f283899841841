#!/usr/bin/env bash
# Writes the stores of this folder anew, with keytool and OpenSSL 3. Their keys are only for tests.
set -euo pipefail
cd "$(dirname "$0")"
out=$PWD
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
cd "$work"

days=36500
password=pass:changeit
keytool() { command keytool -J-XX:TieredStopAtLevel=1 -noprompt "$@"; }
store() { keytool -storepass changeit -keystore "$out/$1" "${@:2}"; }
add() { keytool -importkeystore -srckeystore "$2" -srcstorepass changeit -destkeystore "$out/$1" -deststorepass changeit; }
p256() { openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out "$1.key"; }
own() { openssl req -x509 -key "$1.key" -subj "/CN=$1" -days $days -out "$1.crt"; }
issue() {
  openssl req -new -key "$1.key" -subj "/CN=$1" |
    openssl x509 -req -CA "$2.crt" -CAkey "$2.key" -days $days -extfile <(echo "$3") -out "$1.crt"
}
pack() { openssl pkcs12 -export -name "$1" -inkey "$1.key" -in "$1.crt" -passout $password -out "$2" "${@:3}"; }

rm -f "$out"/*.{p12,pem,key,crt,der,p7b,jks,jceks}
for name in root issuer broker peer client; do p256 $name; done
openssl genpkey -algorithm RSA -out other.key
own root
own peer
issue issuer root basicConstraints=CA:true
issue broker issuer subjectAltName=IP:127.0.0.1
issue other issuer subjectAltName=DNS:other.test
issue client issuer extendedKeyUsage=clientAuth
cat root.crt issuer.crt >issuers.crt
cp {root,issuer,broker,peer,other}.crt {broker,peer,other}.key "$out"

# One key with its chain, in each protection.
chain() { pack broker "$out/$1.p12" -certfile issuers.crt "${@:2}"; }
chain openssl
chain legacy -legacy
chain rc2-128 -legacy -certpbe PBE-SHA1-RC2-128
chain des3 -keypbe des-ede3-cbc -certpbe aes-128-cbc
chain plain -keypbe NONE -certpbe NONE
chain no-mac -nomac
chain empty-password -passout pass:
chain umlaut-password -legacy -passout pass:grün🔑
for mac in md5 sha224 sha384 sha512 sha512-256 sha3-256; do chain "mac-$mac" -macalg $mac; done
chain mac-sm3 -macalg sm3
chain camellia -keypbe camellia-256-cbc

# Stores of several entries.
for name in root other client; do pack $name $name.p12; done
store mixed.p12 -importcert -alias peer -file peer.crt
add mixed.p12 "$out/openssl.p12"
cp "$out/mixed.p12" mixed.p12
keytool -J-Dkeystore.pkcs12.legacy -importkeystore -srckeystore mixed.p12 -srcstorepass changeit \
  -destkeystore "$out/mixed-java8.p12" -deststorepass changeit
store mixed.p12 -genseckey -alias secret -keyalg AES -keysize 128
for source in root.p12 client.p12 other.p12 "$out/openssl.p12"; do add several.p12 "$source"; done
store dsa.p12 -genkeypair -alias old -keyalg DSA -dname CN=old -validity $days
cp "$out/dsa.p12" "$out/dsa-beside.p12"
add dsa-beside.p12 "$out/openssl.p12"
store trust.p12 -importcert -alias root -file root.crt
store trust.p12 -importcert -alias peer -file peer.crt
openssl pkcs12 -export -nokeys -in issuers.crt -passout $password -out "$out/no-keys.p12"
for type in jks jceks; do store old.$type -storetype $type -importcert -alias root -file root.crt; done

# Keys and certificates on their own.
openssl pkey -in broker.key -aes256 -passout $password -out "$out/aes.key"
openssl pkey -in broker.key -des3 -passout $password -out "$out/des3.key"
openssl ec -in broker.key -aes128 -passout $password -out "$out/traditional.key"
pkcs8() { openssl pkcs8 -topk8 -in broker.key -passout $password -out "$out/$1.key" "${@:2}"; }
pkcs8 scrypt -scrypt
pkcs8 pbe-3des -v1 PBE-SHA1-3DES
pkcs8 pbe-md5 -v1 PBE-MD5-DES -provider legacy -provider default
openssl genpkey -algorithm ED448 -out "$out/ed448.key"
openssl genpkey -algorithm RSA -pkeyopt rsa_keygen_bits:512 -out "$out/short.key"
openssl ecparam -name secp256k1 -genkey -out "$out/secp256k1.key"
openssl pkey -in broker.key -outform DER -out "$out/key.der"
openssl x509 -in root.crt -outform DER -out "$out/root.der"
openssl x509 -in root.crt -addtrust serverAuth -out "$out/trusted.pem"
openssl x509 -in peer.crt -addreject clientAuth -out "$out/rejected.pem"
openssl crl2pkcs7 -nocrl -certfile issuers.crt -out "$out/pem.p7b"
openssl crl2pkcs7 -nocrl -certfile issuers.crt -outform DER -out "$out/der.p7b"
chmod 644 "$out"/*.{p12,key,der}
