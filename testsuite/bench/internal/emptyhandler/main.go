// Command emptyhandler is the benchmark's reference for XML-RPC: a net/http
// server that does nothing. "-c FILE" names a file that holds its address.
package main

import (
	"flag"
	"log"
	"net/http"
	"os"
	"strings"
)

func main() {
	file := flag.String("c", "", "the file with the address to listen on")
	flag.Parse()
	address, err := os.ReadFile(*file)
	if err != nil {
		log.Fatal(err)
	}
	doNothing := http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})
	log.Fatal(http.ListenAndServe(strings.TrimSpace(string(address)), doNothing))
}
