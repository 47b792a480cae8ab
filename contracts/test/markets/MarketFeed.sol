// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

/// @title A price feed with Chainlink's interface, whose answer and age anyone sets
contract MarketFeed {
    uint8 public decimals;
    int256 public latestAnswer;
    uint256 private _age;

    constructor(uint8 places, int256 answer) {
        (decimals, latestAnswer) = (places, answer);
    }

    function set(int256 answer, uint256 age) external {
        (latestAnswer, _age) = (answer, age);
    }

    function latestRoundData() external view returns (uint80, int256, uint256, uint256, uint80) {
        return (1, latestAnswer, block.timestamp - _age, block.timestamp - _age, 1);
    }
}
