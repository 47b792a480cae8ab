// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

/// @title What the stand-ins for x402's deposit collectors share
abstract contract DevCollector {
    address internal constant CHANNELS = 0x4020074e9dF2ce1deE5A9C1b5c3f541D02a10003;

    error NotTheChannels();

    /// @notice Moves a payer's deposit to the channel contract, which alone may ask.
    function collect(address payer, address token, uint256 amount, bytes32 channelId, bytes calldata data) external {
        require(msg.sender == CHANNELS, NotTheChannels());
        _pull(payer, token, amount, channelId, data);
    }

    function _pull(address payer, address token, uint256 amount, bytes32 channelId, bytes memory data) internal virtual;
}
