// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

// solhint-disable avoid-low-level-calls, no-complex-fallback

/// @title A receiver that refuses its share, or spends it on a call back to its sender
contract SplitReceiver {
    bytes public callback;
    bool public refuses;
    bytes public answer;

    error Refused();

    function behave(bool refusing, bytes calldata data) external {
        refuses = refusing;
        callback = data;
    }

    receive() external payable {
        require(!refuses, Refused());
        if (callback.length != 0) (, answer) = msg.sender.call{value: msg.value}(callback);
    }
}
