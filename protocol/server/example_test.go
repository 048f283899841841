package server_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/xbroker/xbroker/client"
	"github.com/xbroker/xbroker/protocol/server"
)

// A broker on free ports, with its store in a temporary folder, as a test would start one.
func Example() {
	dir, err := os.MkdirTemp("", "xbroker")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	config := server.DefaultConfig()
	config.Broker.StoreFile = filepath.Join(dir, "xbroker.db")
	config.Broker.Logger = slog.New(slog.DiscardHandler)
	for _, listener := range config.Listeners {
		listener.Port = 0
	}
	s, err := server.Start(config)
	check(err)
	defer func() { check(s.Close()) }()

	ctx := context.Background()
	session, err := client.Dial(ctx, s.URL("socket"), client.User("ida", ""))
	check(err)
	defer func() { check(session.Close(ctx)) }()
	_, err = session.Publish(ctx, "tide", []byte("high"))
	check(err)
	messages, err := session.Get(ctx, client.Topic("tide"))
	check(err)
	fmt.Println(string(messages[0].Content))
	// Output: high
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}
